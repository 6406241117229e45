"""Dates for rows that arrive in real time, late, or all at once."""

import json

import numpy as np
import pytest

from service.streams.envelope.clock import Clock, Stretch, Timekeeper

STEP = 0.1


class Sender:
    """Sends frames of ten rows. The timekeeper is saved and restored at each, as if by a restart."""

    def __init__(self):
        self.keeper, self.seq, self.now, self.last = Timekeeper(STEP), 0, 1e9, 1e9

    def send(self, seconds, speed=1.0, gap=0):
        for _ in range(seconds):
            self.now += 1 / speed
            self.seq += gap + 10
            self.keeper.arrived(self.seq - 10, self.seq, gap, self.now, self.last)
            self.keeper = Timekeeper(STEP, json.loads(json.dumps(self.keeper.saved())))
            self.last, gap = self.now, 0
        return Clock(self.keeper.recent)


def test_a_backfill_falls_into_its_outage():
    sender = Sender()
    sender.send(100)
    sender.now += 600
    sender.send(600, speed=1000)
    clock = sender.send(100)
    seqs = np.arange(0, 8000, 100)
    np.testing.assert_allclose(clock.times_of(seqs), 1e9 + seqs * STEP, rtol=0, atol=2)


@pytest.mark.parametrize("gap", [0, 6000])
def test_a_pause_shows_whether_or_not_the_seq_jumps(gap):
    sender = Sender()
    sender.send(100)
    sender.now += 600
    clock = sender.send(100, gap=gap)
    assert (clock.time_of(999), clock.time_of(1000 + gap)) == pytest.approx((1e9 + 99.9, 1e9 + 700), abs=1e-3)
    assert clock.seq_at(1e9 + 710) == 1100 + gap
    assert clock.seq_at(1e9 + 400) == 1000 + gap // 2


def test_fast_recordings_keep_their_length_and_end_now():
    sender = Sender()
    sender.send(1000, speed=500)
    sender.now += 60
    clock = sender.send(1000, speed=500)
    assert clock.time_of(20_000) == pytest.approx(sender.now, abs=2)
    assert clock.time_of(20_000) - clock.time_of(0) == pytest.approx(2000)


@pytest.mark.parametrize("gap", [0, 10**12])
def test_what_came_in_real_time_keeps_its_dates(gap):
    sender = Sender()
    sender.send(100)
    sender.now += 60
    clock = sender.send(1000, speed=500, gap=gap)
    assert clock.time_of(500) == pytest.approx(1e9 + 50, abs=1e-3)
    assert clock.time_of(sender.seq) == pytest.approx(sender.now, abs=2)
    if not gap:
        assert (np.diff(clock.times_of(np.arange(sender.seq))) > 0).all()


@pytest.mark.parametrize("speed", [0.998, 1.002])
def test_a_drifting_producer_stays_near_the_true_time(speed):
    clock, seqs = Sender().send(10_000, speed), np.arange(0, 100_000, 100)
    np.testing.assert_allclose(clock.times_of(seqs), 1e9 + seqs * STEP / speed, rtol=0, atol=2.1)
    assert len(clock.stretches) <= 12


def test_thinning_keeps_the_largest_jumps():
    stretches = [Stretch(seq, time, 1.0, False) for seq, time in ((0, 0), (10, 13), (20, 500), (30, 514))]
    assert Clock(stretches).thinned(2).stretches == stretches[::2]
