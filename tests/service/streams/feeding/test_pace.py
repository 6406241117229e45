"""The pace of producers, on a clock that the tests turn."""

import json

import numpy as np
import pytest

from service.streams.feeding.troubles import Troubles
from tests.service.support import small_kernels

KERNELS = small_kernels()  # 100 samples a second


def steady(seconds, rate=1.0, every=0.5):
    """Frames, each as the pause before it and the seconds that it covers."""
    return [(every, every * rate)] * round(seconds / every)


def events_of(frames, numbered=False, restart_at=None):
    troubles, events, now, seq = Troubles({}, 0, 0.01), [], 0.0, 0
    for index, (pause, covered) in enumerate(frames):
        if index == restart_at:
            troubles = Troubles(json.loads(json.dumps({"feeding": troubles.saved()})), seq, 0.01)
        now, seq, troubles.numbered = now + pause, seq + round(100 * covered), numbered
        events += troubles.observe(now, seq, KERNELS, patience=10)
    return events


def kinds_of(*arguments, **options):
    return [event["kind"] for event in events_of(*arguments, **options)]


SOUND = {
    "real time": steady(100),
    "a clock that is 2% slow": steady(1000, rate=0.98),
    "jitter": [(0.5 + late, 0.5) for late in np.diff(np.random.default_rng(1).uniform(0, 0.45, 500))],
    "large frames": [(60 + late, 60) for late in (0, 3, 2, -4, 5, 0, 0)],
    "bursts that are seen halfway": [(60, 54), (0.5, 6), (59.5, 40), (0.5, 20), (59.5, 6), (0.5, 54)] * 3,
    "a fast recording with a pause": [*steady(10, rate=50), (4, 25), *steady(20, rate=50)],
    "a backlog at once": [*steady(20), (30, 30), *steady(30)],
    "a backlog bit by bit": [*steady(20), (30.5, 0.5), *steady(60, rate=1.5), *steady(30)],
    "two pauses, then the backlog": [*steady(20), (8, 0.5), (8, 0.5), (0.5, 15.5), *steady(30)],
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_producer_raises_nothing(name):
    assert events_of(SOUND[name]) == []


@pytest.mark.parametrize("every", [0.5, 8, 60])
def test_half_the_rate_is_slow_until_it_is_mended(every):
    slow, mended = events_of(steady(300, 0.5, every) + steady(300, 1, every), numbered=True)
    assert (slow["kind"], slow["rate"], mended["kind"]) == ("slow", 0.5, "on_pace")


@pytest.mark.parametrize("restart_at", [None, 40])
@pytest.mark.parametrize("outage", [2, 30, 3600])
def test_an_outage_without_a_backlog_is_a_splice(outage, restart_at):
    spliced, ended = events_of([*steady(20), (outage + 0.5, 0.5), *steady(30)], restart_at=restart_at)
    assert (spliced["kind"], spliced["outage_seq"], ended["kind"]) == ("spliced", 2000, "continuous")
    assert spliced["missing"] == pytest.approx(outage, abs=0.05)


def test_half_a_backlog_leaves_a_splice():
    spliced, _ = events_of([*steady(20), (30.5, 0.5), (0.5, 15.5), *steady(30)])
    assert spliced["missing"] == 15


def test_a_producer_that_numbers_its_rows_answers_for_its_own_pauses():
    assert kinds_of([*steady(20), (30, 0.5), *steady(30)], numbered=True) == []


def test_conflicts_between_good_frames_do_not_make_an_event_each():
    troubles, events = Troubles({}, 0, 0.01), []
    for second in range(100):
        events += troubles.refused(second, second, 0) + troubles.accepted(second + 0.5, second)
    events += troubles.accepted(110, 100)
    assert [event["kind"] for event in events] == ["seq_conflict", "seq_resolved"] * 2
