"""Today's service opens and continues the stores that each release left behind when it was killed."""

import numpy as np
import pytest

from tests.releases.pinned import RELEASES, differences, read
from tests.releases.running import STORES, continue_store, streams_of, without


@pytest.fixture(scope="module", params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture(scope="module", params=STORES)
def store(request):
    return request.param


@pytest.fixture(scope="module")
def then(release, store):
    """What the release itself said when it continued the store."""
    return read(release / f"{store}.json.xz")


@pytest.fixture(scope="module")
def now(release, store, tmp_path_factory):
    """What today's code says when it continues a copy of the same store."""
    return continue_store(release, store, tmp_path_factory.mktemp(store))


def timeless(documents):
    """Leave out the clock's times, and the ids, which shift if events of new kinds come in between."""
    return [without(each, "id", "time", "cleared_at") for each in documents]


def test_the_store_opens_with_the_same_models_streams_events_and_alarms(then, now):
    assert differences(then["opened"], now["opened"]) == []
    assert now["source"] == then["source"]


def test_each_stream_opens_in_the_state_in_which_it_was_killed(now):
    states = {
        name: (each["verdicts"]["leak"], each["quality"]) for name, each in now["opened"]["streams"].items()
    }
    assert states["confirmed"] == ("isolated", "bridged")
    assert states["suspected"] == ("suspect", "bridged")
    assert states["healthy"] == ("normal", "good")
    assert states["blind"] == ("normal", "blind")


def test_no_acknowledged_sample_is_lost(release, now):
    for name, stream in streams_of(release).items():
        hello = now["sockets"][name]["hello"]
        stored = np.array([now["samples"][name][channel] for channel in hello["channels"]], dtype=float).T
        assert hello["next_seq"] == stream["killed_at"]
        np.testing.assert_array_equal(stored, stream["samples"][: stream["killed_at"]])


def test_the_downloads_of_streams_and_alarms_are_the_same(then, now):
    assert differences(then["samples"], now["samples"]) == []
    assert differences(then["recordings"], now["recordings"]) == []


def test_a_producer_gets_the_same_hello_estimates_and_events(then, now):
    def heard(seen):
        return {name: each | {"events": timeless(each["events"])} for name, each in seen["sockets"].items()}

    assert differences(heard(then), heard(now)) == []


def test_past_estimates_are_the_same_on_both_sides_of_the_kill(then, now):
    assert differences(then["past estimates"], now["past estimates"]) == []


def test_the_streams_end_with_the_same_statuses_events_and_alarms(then, now):
    def ending(seen):
        state = seen["continued"]
        return state | {"events": timeless(state["events"]), "alarms": timeless(state["alarms"])}

    assert differences(ending(then), ending(now)) == []


def test_the_alarm_stays_acknowledged_and_clears_when_the_leak_ends(then, now):
    (alarm,) = [each for each in then["opened"]["alarms"] if each["acknowledged"]]
    before, after = (
        next(each for each in now[moment]["alarms"] if each["id"] == alarm["id"])
        for moment in ("opened", "continued")
    )
    assert (before["kind"], before["name"], before["active"]) == ("isolated", "leak", True)
    assert (after["active"], after["ended_by"]) == (False, "cleared")
    for key in ("acknowledged", "acknowledged_by", "acknowledged_at", "acknowledged_comment"):
        assert before[key] == after[key] == alarm[key]


def test_event_ids_go_on_after_the_old_ones(then, now):
    old, events = then["opened"]["events"], now["continued"]["events"]
    ids = [event["id"] for event in events]
    assert differences(old, events[: len(old)]) == []
    assert len(ids) > len(old)
    assert ids == sorted(set(ids))
