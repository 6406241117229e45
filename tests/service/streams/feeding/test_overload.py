"""The alarm `overloaded`: its rules on a made-up clock, and a real service that cannot keep up."""

import asyncio
import dataclasses
from contextlib import AsyncExitStack

import pytest

from service.streams.feeding.overload import Check
from service.streams.feeding.troubles import Troubles
from tests.service.processes import Service
from tests.service.support import Api, binary, eventually, healthy, receive, small_kernels

KERNELS = small_kernels()


def checks(seconds, rate=1.0, queued=False, stall=0.0, storing=True):
    """Checks half a second apart, between which samples are taken at `rate` times real time."""
    return [(rate, queued, stall, storing)] * round(2 * seconds)


def events_of(*phases):
    troubles, events = Troubles({}, 0, 0.01), []
    now = waited = arrived = seq = stored = 0
    for rate, queued, stall, storing in [check for phase in phases for check in phase]:
        now, waited, seq = now + 0.5 + stall, waited + 0.5 * queued, seq + round(50 * rate)
        arrived, stored = now if rate else arrived, seq if storing else stored
        events += troubles.observe_load(Check(now, stall, waited, arrived, seq, stored), patience=10)
        events += troubles.observe(arrived, seq, KERNELS, patience=10)
    return [event["kind"] for event in events], troubles.load


EPISODE = ["overloaded", "caught_up"]
CASES = {
    "half the rate": ([checks(60, 0.5, queued=True), checks(30, 2, queued=True)], EPISODE),
    "a slow store": ([checks(4, storing=False)], EPISODE),
    "a standstill": ([checks(0.5, 0, stall=20), checks(0.5, 42)], EPISODE),
    "on and off": ([checks(6, 0.5, queued=True), checks(3, 2, queued=True), checks(4)] * 9, EPISODE),
    "a recording": ([checks(60, 50, queued=True)], []),
    "a backlog after an outage": ([checks(60, 0), checks(60, 2, queued=True)], []),
    "a standstill without samples": ([checks(0.5, 0, stall=20), checks(5, 0)], []),
    "rare frames on a busy socket": ([checks(2.5, 0, queued=True), checks(0.5, 6, queued=True)] * 9, []),
    "a slow producer": ([checks(60, 0.5)], ["slow", "on_pace"]),
}


@pytest.mark.parametrize(("phases", "expected"), CASES.values(), ids=CASES)
def test_only_samples_that_wait_for_the_service_raise_the_alarm_and_only_once(phases, expected):
    assert events_of(checks(5), *phases, checks(20))[0] == expected


def test_the_delay_is_the_time_lost_while_frames_queued():
    _, load = events_of(checks(5), checks(60, 0.7, queued=True))
    assert load.delay == pytest.approx(18, abs=0.2)


def test_a_busy_service_excuses_a_silent_producer_only_for_a_while():
    assert events_of(checks(5), checks(1, 0, stall=20))[1].holds_up
    assert not events_of(checks(5), checks(10, 0, stall=1))[1].holds_up


async def test_a_service_that_cannot_keep_up_says_so_recovers_and_stops_without_a_traceback(tmp_path):
    # No machine takes a million frames in a second, so each stream falls behind while it has any.
    kernels = dataclasses.replace(KERNELS, step=1e-6, dwell=3e-5)
    service, names, flooding = Service(tmp_path / "data", "--stale-after", "2"), ["a", "b", "c"], True

    async def flood(socket):
        while flooding:
            await socket.send('{"samples": [[0, 0, 0]]}')
            await asyncio.sleep(0)

    async def all_have(kind):
        return {event["stream"] for event in await api.events() if event["kind"] == kind} == set(names)

    async with AsyncExitStack() as stack:
        service.log = stack.enter_context((tmp_path / "log").open("w"))
        await service.start()
        stack.push_async_callback(service.kill)
        api = await stack.enter_async_context(Api(service.url))
        (await api.put("/v1/models/m", content=kernels.to_bytes())).raise_for_status()

        async def begin(name):
            (await api.put(f"/v1/streams/{name}", json={"model": "m"})).raise_for_status()
            socket = await api.socket(f"streams/{name}/ingest?producer=p")
            stack.callback(socket.transport.abort)
            await socket.send(binary((await receive(socket))["next_seq"], healthy(1)))
            return asyncio.create_task(flood(socket))

        floods = [await begin(name) for name in names]
        await eventually(lambda: all_have("overloaded"))
        status = await api.read("streams/a")
        assert (status["troubles"], status["delay"] > 0) == (["overloaded"], True)
        assert 'faultwave_stream_overloaded{stream="a"} 1.0' in (await api.get("/metrics")).text
        alarms = (await api.read("alarms?state=active"))["alarms"]
        assert {alarm["kind"] for alarm in alarms} == {"overloaded"}

        for each in floods:
            each.cancel()
        for name in names:  # a new connection does away with the frames that wait in the old one
            await (await api.socket(f"streams/{name}/ingest?producer=p")).close()
        await eventually(lambda: all_have("caught_up"))
        assert (await api.read("alarms?state=active&kind=overloaded"))["alarms"] == []

        floods = [await begin(name) for name in names]
        await eventually(lambda: _delayed(api))
        service.process.terminate()
        assert await service.process.wait() == 0
        flooding = False
        await asyncio.gather(*floods, return_exceptions=True)
    assert "Traceback" not in (tmp_path / "log").read_text()


async def _delayed(api):
    return (await api.read("streams/c")).get("delay")
