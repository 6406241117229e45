"""The alarm `overloaded`: its rules on a made-up clock, and a real service that cannot keep up."""

import asyncio
import dataclasses
from contextlib import AsyncExitStack

import pytest
from websockets.frames import Frame, Opcode

from service.streams.feeding.overload import Check
from service.streams.feeding.troubles import Troubles
from tests.service.processes import Service
from tests.service.support import Api, eventually, kinds, small_kernels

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


@pytest.fixture
async def flooded(tmp_path):
    """A real service, and a function that makes a stream and sends it more frames than it can take."""
    # No machine takes a million frames in a second, so a stream falls behind while it has any.
    kernels = dataclasses.replace(KERNELS, step=1e-6, dwell=3e-5)
    frames = Frame(Opcode.TEXT, b'{"samples":[[0,0,0]]}').serialize(mask=True) * 500_000
    service = Service(tmp_path / "data", "--stale-after", "2")
    async with AsyncExitStack() as stack:
        service.log = stack.enter_context((tmp_path / "log").open("w"))
        await service.start()
        stack.push_async_callback(service.kill)
        api = await stack.enter_async_context(Api(service.url))
        (await api.put("/v1/models/m", content=kernels.to_bytes())).raise_for_status()

        async def flood(*names):
            sockets = []
            for name in names:
                (await api.put(f"/v1/streams/{name}", json={"model": "m"})).raise_for_status()
                sockets.append(await api.socket(f"streams/{name}/ingest?producer=p"))
                stack.callback(sockets[-1].transport.abort)
            for socket in sockets:
                socket.transport.write(frames)

        yield service, api, flood


async def test_a_service_that_cannot_keep_up_says_so_and_recovers(flooded):
    _, api, flood = flooded

    async def has(kind):
        return kind in await kinds(api)

    await flood("s")
    await eventually(lambda: has("overloaded"))
    status = await api.read("streams/s")
    assert (status["troubles"], status["delay"] > 0) == (["overloaded"], True)
    assert 'faultwave_stream_overloaded{stream="s"} 1.0' in (await api.get("/metrics")).text
    assert [alarm["kind"] for alarm in (await api.read("alarms?state=active"))["alarms"]] == ["overloaded"]
    async with api.socket("streams/s/ingest?producer=p"):  # which does away with the frames that wait
        await eventually(lambda: has("caught_up"))
    assert (await api.read("alarms?state=active&kind=overloaded"))["alarms"] == []


async def test_a_service_with_work_in_hand_stops_without_a_traceback(flooded, tmp_path):
    service, api, flood = flooded
    answer, request = await asyncio.open_connection("127.0.0.1", api.base_url.port)
    request.write(b"PUT /v1/models/n HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: 9\r\n\r\n")
    await flood(*"abcdefgh")

    async def has_begun():
        return (await api.read("streams/h"))["next_seq"]

    await eventually(has_begun)
    service.process.terminate()
    assert await service.process.wait() == 0
    assert "Traceback" not in (tmp_path / "log").read_text()
    assert (await answer.read()).startswith(b"HTTP/1.1 503")
    request.close()
