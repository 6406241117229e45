import pytest

from tests.faultwave_cli.bridge.feeding import T0, Rig

CHANNELS = {"a": {"topic": "a", "on_change": True, "alive": {"topic": "beat", "within": 5}}}


@pytest.fixture
def rig(tmp_path):
    return Rig(tmp_path, CHANNELS)


def beat(rig, *moments):
    for rig.now in moments:
        rig.feed.alive(rig.tags)


def test_a_value_is_repeated_while_its_source_lives_and_never_after_an_outage(rig):
    rig.feed.reading(rig.tags[0], 5.0, T0)
    beat(rig, 1, 2, 3)
    rig.feed.lost(rig.tags, "gone")
    beat(rig, 60, 61)
    rig.feed.reading(rig.tags[0], 6.0, T0 + 61)
    beat(rig, 63)
    assert rig.readings("a") == [(0, 5), (1, 5), (2, 5), (2.001, None), (61, 6), (62, 6)]


@pytest.mark.parametrize("lead", [-300, 300])
def test_repeats_keep_to_the_sources_clock(rig, lead):
    rig.feed.reading(rig.tags[0], 5.0, T0 + lead)
    beat(rig, 2, 3)
    rig.feed.reading(rig.tags[0], 6.0, T0 + lead + 2.5)
    assert rig.readings("a") == [(lead, 5), (lead + 1, 5), (lead + 2, 5), (lead + 2.5, 6)]


def test_an_old_value_counts_only_from_a_sign_of_life_and_history_never_stands(rig):
    rig.feed.standing(rig.tags[0], 5.0, T0 - 9000)
    assert rig.readings("a") == []
    rig.feed.history(rig.tags[0], 9.0, T0 - 50)
    beat(rig, 1)
    assert rig.readings("a") == [(-50, 9), (0, 5)]


def test_neither_a_late_reading_nor_an_absurd_time_becomes_the_present_value(rig, caplog):
    for value, time in [(9.0, 1e9), (5.0, 0), (4.0, -1)]:
        rig.feed.reading(rig.tags[0], value, T0 + time)
    beat(rig, 2)
    assert rig.readings("a") == [(-1, 4), (0, 5), (1, 5)]
    assert "over a day ahead" in caplog.text


def test_a_restart_ends_the_values_that_stood(rig, tmp_path):
    rig.feed.reading(rig.tags[0], 5.0, T0)
    rig.buffer.close()
    assert Rig(tmp_path, CHANNELS).readings("a") == [(0, 5), (0.001, None)]
