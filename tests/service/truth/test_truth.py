"""At every moment a stream either tells the truth, or says that it cannot and why."""

from contextlib import AsyncExitStack

import numpy as np
import pytest

from faultwave import Monitor
from service.alarms.table import AlarmTable, Snapshot
from tests.service.support import binary, eventually, receive, serving, until_ack
from tests.service.truth.days import CAUSES, COUNT, NOTICE, fir_day, marching_day, shut_in_day


def lately(flags, length):
    """Whether any of the last `length` flags is set, at each row."""
    sums = np.cumsum(flags)
    return sums > np.r_[np.zeros(length), sums][: len(sums)]


def since_last(resets, flags):
    """Whether any of the flags is set since the last of the resets, at each row."""
    rows = np.arange(len(flags))
    return np.maximum.accumulate(np.where(flags, rows, -1)) >= np.maximum.accumulate(rows * resets)


class Told:
    """What an operator is told at each sample, going by the events."""

    def __init__(self, day, events):
        self.table = AlarmTable(Snapshot())
        self.active = {kind: np.zeros(COUNT, bool) for kind in ("blind", "detected", "disagreement")}
        self.announced = np.zeros_like(day.sizes)  # the size in each confirmed fault's alarm
        self.events = events
        for event in events:
            self.table.apply({"id": self.table.position + 1, "stream": "s", "time": "", **event})
            alarms, rest = self.table.active(), slice(event["seq"], None)
            for kind, flags in self.active.items():
                flags[rest] = any(alarm.kind == kind for alarm in alarms)
            sizes = {alarm.name: alarm.details["estimate"] for alarm in alarms if alarm.kind == "isolated"}
            self.announced[rest] = [sizes.get(name, 0) for name in day.kernels.estimate_names]


def never(wrong, claim, seqs=None):
    where = (np.arange(COUNT) if seqs is None else seqs)[wrong]
    assert not len(where), f"{claim} at {len(where)} samples from {where[0]} on"


def check_blindness(day, told, blind):
    """It is blind when an instrument has failed and only then, and its alarm gives a true reason."""
    spoilt = np.zeros(COUNT, bool)
    for failure in day.failures:
        spoilt[failure.start : failure.stop] = True
        rows = np.arange(failure.start + failure.notice, failure.stop)
        never(~blind[rows], f"{failure} goes unnoticed", rows)
    warm = np.arange(COUNT) > day.window
    never(warm & day.sent & (blind != told.active["blind"]), "The alarm and the quality disagree")
    never(warm & blind & ~lately(spoilt, day.window + 2), "It is blind without cause")
    reasons = [each for each in told.events if each["kind"] == "blind"]
    for failure in day.failures:
        seq = failure.start + failure.notice
        if seq < failure.stop and CAUSES[failure.kind] == "frozen":
            failed = {day.kernels.channel_names[index] for index in failure.channels}
            since = max(each["seq"] for each in told.events if each["kind"] == "ready" and each["seq"] < seq)
            named = {name for each in reasons if since < each["seq"] <= seq for name in each["channels"]}
            assert failed <= named, f"{failure} is not named"
    for event in reasons:
        # Zeros may prove false only by the way in which they end.
        present = [
            each for each in day.failures if each.start <= event["seq"] < each.stop + (each.kind == "zero")
        ]
        failed = {day.kernels.channel_names[index] for each in present for index in each.channels}
        assert event["channels"] and set(event["channels"]) <= failed, event
        assert event["cause"] in {CAUSES[each.kind] for each in present} or len(present) > 1, event
    return spoilt


def check_truth(day, told, estimates, thresholds):
    blind = np.isnan(estimates[:, 0])
    spoilt = check_blindness(day, told, blind)
    # Verdicts stand still while the stream is blind, so their delays count the other samples.
    seqs = (~blind).nonzero()[0]
    # A change takes T to pass through the window, and T more to be confirmed or cleared.
    delay, sizes, announced = 2 * day.window + NOTICE, day.sizes[seqs], told.announced[seqs]
    lingering = day.longest + day.window + NOTICE  # any window may still hold a fault that has gone
    suspect = day.sizes.any(axis=1)
    for failure in day.failures:
        suspect[failure.start : failure.stop] |= failure.looks_like_a_leak
    faulty = lately(suspect[seqs], lingering) | lately(suspect, lingering)[seqs]
    never(told.active["detected"][seqs] & ~faulty, "A fault is detected in a healthy plant", seqs)
    never(told.active["disagreement"], "The meters are said to disagree")
    for index, size in enumerate(sizes.T):
        # The first window after a blind time may still hold a change that came in it.
        changed = lately(np.diff(day.sizes[:, index], prepend=0) != 0, day.window)[seqs]
        steady = ~lately(np.diff(size, prepend=0) != 0, delay) & ~changed
        shown, limit = announced[:, index], thresholds[seqs, index]
        gone = ~lately(size > 0, lingering)
        never(gone & (shown != 0), "A healthy part is blamed", seqs)
        # A proof takes two sightings that are T apart, and one from before a blind time may be too old.
        proven = steady & since_last(~steady, ~lately(blind, day.window + 1)[seqs] & ~changed)
        never(proven & (size > 0) & (shown == 0), "A fault is not confirmed", seqs)
        never(proven & (size > 2 * shown + limit), "A fault has doubled in silence", seqs)
        measured = steady & ~lately(spoilt, day.window)[seqs]
        never(measured & (np.abs(estimates[seqs, index] - size) > limit), "An estimate is wrong", seqs)
    waiting = [
        each for each in told.table.alarms.values() if each.needs_attention and each.kind == "isolated"
    ]
    confirmations = sum(event["kind"] == "isolated" for event in told.events)
    assert sum(1 + alarm.repeats for alarm in waiting) == confirmations > 0


def monitored(day, frames):
    """Return the events of a monitor, and its (COUNT, estimates) estimates and thresholds."""
    monitor, events = Monitor(day.kernels), []
    estimates, thresholds = np.full((2, *day.sizes.shape), np.nan)
    for start, stop in frames:
        events += monitor.skip(start - monitor.next_seq)
        result = monitor.push(day.samples[start:stop])
        events += result.events
        estimates[start:stop], thresholds[start:stop] = result.estimates, result.thresholds
    return events, estimates, thresholds


DAYS = [
    *((fir_day, seed) for seed in range(30)),
    *((marching_day, seed) for seed in range(24)),
    *((shut_in_day, seed) for seed in range(12)),
]


@pytest.mark.parametrize(("make_day", "seed"), DAYS)
def test_a_monitor_and_its_alarms(make_day, seed):
    day = make_day(seed)
    events, *figures = monitored(day, day.frames(np.random.default_rng(seed)))
    check_truth(day, Told(day, events), *figures)


async def active(api, kind=None):
    alarms = (await api.read("alarms?state=active"))["alarms"]
    return [alarm for alarm in alarms if kind in (None, alarm["kind"])]


async def send(api, seq, samples):
    """Send a frame, and return the messages before its acknowledgement."""
    async with api.socket("streams/s/ingest?reply=acks,estimates&producer=plant") as socket:
        await receive(socket)
        await socket.send(binary(seq, samples))
        return await until_ack(socket, seq + len(samples))


async def send_from_zero(api, samples):
    """A producer that has lost count must be refused, and an operator must hear of it."""
    async with api.socket("streams/s/ingest?reply=acks&producer=plant") as socket:
        await receive(socket)
        await socket.send(binary(0, samples))
        assert (await receive(socket))["code"] == "seq_conflict"
    await eventually(lambda: active(api, "seq_conflict"))


@pytest.mark.parametrize("make_day", [fir_day, marching_day])
@pytest.mark.parametrize("seed", [100, 101])
async def test_the_service_with_silence_restarts_and_a_confused_producer(tmp_path, make_day, seed):
    day, random = make_day(seed), np.random.default_rng(seed)
    frames = list(day.frames(random))
    turns = random.choice(range(5, len(frames)), 7, replace=False).tolist()
    mishaps = dict(zip(turns, ["silence", *["restart"] * 4, "seq", "seq"], strict=True))
    estimates, thresholds = np.full((2, *day.sizes.shape), np.nan)
    listed = {}
    async with AsyncExitStack() as service:
        api = await service.enter_async_context(serving(tmp_path, stale_after=0.3))
        (await api.put("/v1/models/m", content=day.kernels.to_bytes())).raise_for_status()
        (await api.put("/v1/streams/s", json={"model": "m"})).raise_for_status()
        for turn, (start, stop) in enumerate(frames):
            match mishaps.get(turn):
                case "silence":
                    await eventually(lambda api=api: active(api, "stale"))
                    assert not any(alarm["present"] for alarm in await active(api))
                case "restart":
                    await service.aclose()
                    api = await service.enter_async_context(serving(tmp_path, stale_after=0.3))
                case "seq":
                    await send_from_zero(api, day.samples[start : start + 1])
            for reply in await send(api, start, day.samples[start:stop]):
                rows, blank = (
                    slice(reply["seq"], reply["seq"] + len(reply["values"])),
                    [None] * day.sizes.shape[1],
                )
                estimates[rows] = np.array([row or blank for row in reply["values"]], float)
                moving = [row or blank for row in reply.get("thresholds", [])]
                thresholds[rows] = np.array(moving, float) if moving else day.kernels.thresholds
            listed[stop - 1] = await active(api)
        told = Told(day, await api.events("limit=10000"))
    check_truth(day, told, estimates, thresholds)
    for seq, alarms in listed.items():
        sizes = {each["name"]: each["details"]["estimate"] for each in alarms if each["kind"] == "isolated"}
        assert [sizes.get(name, 0) for name in day.kernels.estimate_names] == told.announced[seq].tolist()
        assert any(each["kind"] == "blind" for each in alarms) == told.active["blind"][seq]
