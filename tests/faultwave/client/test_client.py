"""The client against a real service, through a relay that can fail."""

import asyncio
import subprocess
import sys
from contextlib import aclosing, asynccontextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

from faultwave import BlockingClient, Client, FaultwaveError, Monitor
from tests.service.conftest import api  # noqa: F401
from tests.service.support import CHANNELS, PATIENCE, eventually, faulty, healthy, small_kernels

# ruff: noqa: F811


class Relay:
    """Carries TCP to the service. `down` refuses, `deaf` loses replies, and `cut` ends all connections."""

    def __init__(self, port):
        self.port, self.down, self.deaf, self.writers, self.sockets = port, False, False, [], 0

    def cut(self, down=False):
        self.down, self.deaf = down, False
        for writer in self.writers:
            writer.transport.abort()

    async def serve(self, reader, writer):
        if self.down:
            return writer.transport.abort()
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.port)
        self.writers += [writer, far_writer]
        await asyncio.gather(self.carry(reader, far_writer, False), self.carry(far_reader, writer, True))

    async def carry(self, reader, writer, replies):
        with suppress(OSError):
            while data := await reader.read(65536):
                self.sockets += data.startswith(b"HTTP/1.1 101")
                if not (replies and self.deaf):
                    writer.write(data)
        writer.close()


@asynccontextmanager
async def relayed(api, **options):
    relay = Relay(api.base_url.port)
    server = await asyncio.start_server(relay.serve, "127.0.0.1", 0)
    url = f"ws://127.0.0.1:{server.sockets[0].getsockname()[1]}"
    try:
        async with asyncio.timeout(PATIENCE), Client(url, **options) as client:
            yield client, relay
    finally:
        server.close()
        relay.cut()
        await asyncio.sleep(0.01)


async def stored(api, stream="s"):
    """The seq and the values of each stored row."""
    lines = (await api.get(f"/v1/streams/{stream}/samples")).text.splitlines()[1:]
    table = np.array([[float(cell or "nan") for cell in line.split(",")] for line in lines])
    return np.rint(table[:, 0] * 100).astype(int).tolist(), table[:, 1:]


async def until(condition):
    async def check():
        return condition()

    await eventually(check)


async def reaches(api, seq):
    async def check():
        return (await api.read("streams/s"))["stored_seq"] == seq

    await eventually(check)


def ids(events):
    return [event["id"] for event in events]


def test_importing_the_package_loads_no_network_library():
    code = "import sys, faultwave; sys.exit(bool({'httpx', 'websockets'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, timeout=PATIENCE)


async def test_every_form_gives_the_estimates_of_a_monitor(api, monkeypatch):
    for name in ("http_proxy", "all_proxy", "ws_proxy"):
        monkeypatch.setenv(name, "unusable://proxy")
    monkeypatch.setenv("no_proxy", "")
    samples, messages, events = faulty(), [], []
    async with (
        Client(str(api.base_url)) as client,
        client.producer("s", on_estimates=messages.append, on_event=events.append, buffer_rows=64) as p,
    ):
        reused = np.empty(3)
        for row in samples[:20]:
            reused[:] = row
            await p.send(reused)
        await p.send(dict(zip("cba", samples[20, ::-1], strict=True)))
        await p.send(dict(zip("cba", samples[21:30, ::-1].T, strict=True)))
        await p.send([])
        await p.send(np.asfortranarray(samples[30:]))
    assert p.acknowledged == p.next_seq == 200
    rows = [row for message in messages for row in message["values"]]
    np.testing.assert_allclose(rows[10:], Monitor(small_kernels()).push(samples).estimates[10:], atol=1e-12)
    assert [event["kind"] for event in events] == ["ready", "detected", "isolated", "cleared"]


async def test_bad_samples_are_refused_and_a_skip_is_a_gap(api):
    async with relayed(api) as (client, _), client.producer("s") as p:
        for bad, words in [
            ([1, 2], "has 3 values"),
            ([[1, 2, 3], [1]], "ragged"),
            (["1", "2", "3"], "hold '1'"),
            ({"a": 1, "b": 2}, "lacks c"),
            ({"a": 1, "b": 2, "x": 3}, "'x' is none"),
        ]:
            with pytest.raises(FaultwaveError, match=words):
                await p.send(bad)
        await p.send([1, None, 3])
        p.skip(5)
        await p.send([4, 5, 6])
    seqs, values = await stored(api)
    assert seqs == [0, 6]
    np.testing.assert_array_equal(values, [[1, np.nan, 3], [4, 5, 6]])


async def test_lost_replies_and_lost_frames_lose_no_sample_or_event(api):
    await api.feed(faulty())
    earlier, samples, events = len(await api.events()), faulty(), []
    async with relayed(api) as (client, relay), client.producer("s", on_event=events.append) as p:
        relay.deaf = True
        await p.send(samples[:100])
        await reaches(api, 300)
        assert (p.acknowledged, events) == (200, [])
        relay.cut()
        await p.flush()
        relay.cut()
        await p.send(samples[100:])
    np.testing.assert_array_equal((await stored(api))[1][200:], samples)
    assert len(events) == 3
    assert ids(events) == ids(await api.events())[earlier:]


async def test_a_frozen_connection_is_replaced(api):
    async with relayed(api, timeout=0.4, wait=True) as (client, relay), client.producer("s") as p:
        relay.deaf = True
        await p.send(healthy(5))
        await until(lambda: len(relay.writers) > 2)
        relay.deaf = False
    assert p.acknowledged == 5


async def test_a_full_buffer_waits_and_leaving_says_what_is_left(api):
    async with relayed(api) as (client, relay):
        with pytest.raises(FaultwaveError, match="10 samples of 's', from seq 0 up to 10, were not"):
            async with client.producer("s", buffer_rows=10, close_timeout=0.05) as p:
                relay.cut(down=True)
                sending = asyncio.create_task(p.send(healthy(15)))
                await until(lambda: p.next_seq == 10)
                assert not sending.done()
        with pytest.raises(FaultwaveError, match="not open"):
            await sending


async def test_dropping_counts_only_what_never_arrived(api, caplog):
    async with (
        relayed(api) as (client, relay),
        client.producer("s", buffer_rows=10, when_full="drop_oldest") as p,
    ):
        relay.deaf = True
        await p.send(healthy(5))
        await reaches(api, 5)
        relay.cut(down=True)
        for row in healthy(30):
            await p.send(row)
        relay.down = False
    assert (await stored(api))[0] == [*range(5), *range(25, 35)]
    assert p.dropped == 20
    assert "20 samples of 's' were dropped" in caplog.text


async def test_what_retrying_cannot_mend_is_an_error(api):
    async with relayed(api) as (client, relay):
        with pytest.raises(FaultwaveError, match="nothing") as refusal:
            await client.producer("nothing").__aenter__()
        assert refusal.value.code == "no_stream"
        async with client.producer("s", producer_id="plc") as first:
            with pytest.raises(FaultwaveError, match="already has a producer"):
                await client.producer("s").__aenter__()
            async with client.producer("s", producer_id="plc"):
                with pytest.raises(FaultwaveError, match="took over"):
                    await first.send(healthy(1))
                    await first.flush()
        relay.cut(down=True)
        with pytest.raises(FaultwaveError, match="Cannot reach"):
            await client.producer("s").__aenter__()


@pytest.mark.parametrize("words", ["was recreated", "another producer wrote"])
async def test_a_stream_that_changed_during_an_outage_is_an_error(api, words):
    async with relayed(api) as (client, relay), client.producer("s") as p:
        await p.send(healthy(5))
        await p.flush()
        relay.cut(down=True)
        if words == "was recreated":
            await api.delete("/v1/streams/s")
            await api.create()
        await api.feed(healthy(3))
        await p.send(healthy(9))
        relay.down = False
        with pytest.raises(FaultwaveError, match=words):
            await p.flush()


async def test_an_exception_in_a_callback_surfaces(api):
    async def fail(_):
        raise TimeoutError("mine")

    async with relayed(api) as (client, _):
        with pytest.raises(TimeoutError, match="mine"):
            async with client.producer("s", on_event=fail) as p:
                await p.send(faulty())


@pytest.mark.parametrize("route", ["events", "watch"])
async def test_listening_resumes_though_no_event_was_seen(api, route):
    await api.feed(faulty())
    heard = []

    async def listen(messages):
        async with aclosing(messages):
            async for message in messages:
                heard.extend([message] * (message["type"] == "event"))
                if len(heard) == 6:
                    return

    async with relayed(api) as (client, relay):
        listening = asyncio.create_task(listen(getattr(client, route)(stream="s")))
        await until(lambda: relay.sockets)
        await asyncio.sleep(0.05)
        relay.cut(down=True)
        await api.feed(faulty())
        relay.down = False
        await until(lambda: len(heard) == 3)
        relay.cut()
        await api.feed(faulty())
        await listening
        with pytest.raises(FaultwaveError, match="no event 999"):
            await anext(client.events(after=999))
    assert ids(heard) == ids(await api.events())[4:]


async def test_the_blocking_client_works_inside_a_running_loop(api):
    async def notebook_cell():
        with BlockingClient(str(api.base_url)) as client:
            client.put_model("other", small_kernels())
            client.put_stream("t", "other", {"g": 2})
            with client.producer("t") as p:
                p.skip(3)
                p.send(faulty())
            return p.acknowledged, client.get_stream("t"), next(client.events(after=0, stream="t"))

    acknowledged, status, event = await asyncio.to_thread(asyncio.run, notebook_cell())
    assert acknowledged == status["stored_seq"] == 203
    assert status["thresholds"] == {"f": 1, "g": 2}
    assert event["id"] == (await api.events("stream=t"))[0]["id"]


@pytest.mark.parametrize("url", ["localhost:8000", "ftp://localhost", "http://me:secret@localhost", ""])
def test_a_bad_url_is_refused_without_showing_a_secret(url):
    with pytest.raises(FaultwaveError, match="Give the service's address") as refusal:
        Client(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.parametrize("away", [False, True])
@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"unit": "bar"}, "another unit now: a in bar in place of no unit"),
        ({"name": "z"}, "z, b, c in place of a"),
    ],
)
async def test_a_producer_stops_when_its_rows_would_mean_something_else(api, away, change, said):
    kernels = small_kernels((replace(CHANNELS[0], **change), *CHANNELS[1:]))
    async with relayed(api) as (client, relay), client.producer("s") as producer:
        await producer.send(healthy(20))
        await producer.flush()
        if away:
            relay.cut(down=True)
        (await api.put("/v1/models/m", content=kernels.to_bytes())).raise_for_status()
        relay.down = False
        with pytest.raises(FaultwaveError, match=said):
            await producer.send(healthy(5))
            await producer.flush()
    assert (await api.read("streams/s"))["next_seq"] == 20


async def test_other_rows_under_a_producers_seq_are_not_taken_for_its_own(api):
    async with relayed(api) as (client, relay), client.producer("s", producer_id="feed") as producer:
        for writer in relay.writers[1::2]:
            writer.write = lambda data: None  # what the producer sends is lost on the way
        relay.deaf = True
        await producer.send(healthy(20))
        await until(lambda: producer._buffer.awaits_ack)
        await api.feed(healthy(20) + 0.01)
        relay.cut()
        with pytest.raises(
            FaultwaveError, match=r"other samples under this producer's seq.*20 samples"
        ) as caught:
            await producer.flush()
    assert (caught.value.code, producer.acknowledged) == ("seq_conflict", 0)
