import asyncio
import json
from contextlib import suppress

import pytest

from service import limits
from tests.service.support import binary, healthy, problem, receive, serving, small_kernels


async def test_models(api, monkeypatch):
    monkeypatch.setattr(limits, "MODELS", 1)
    content = small_kernels(gain=2).to_bytes()
    assert problem(await api.put("/v1/models/new", content=content), 409)["code"] == "too_many_models"
    assert (await api.put("/v1/models/m", content=content)).status_code == 200


@pytest.mark.parametrize(
    ("limit", "code"), [("PENDING_DESIGNS", "too_many_designs"), ("DESIGN_SECONDS", "bad_model")]
)
async def test_designs(api, monkeypatch, limit, code):
    monkeypatch.setattr(limits, limit, 0)
    answer = (await api.put("/v1/models/new", content=b"name: a\n")).json()
    assert answer["code"] == code
    assert "limit of 0" in answer["detail"]


async def test_connections(tmp_path):
    async with serving(tmp_path, max_connections=1) as api:
        await api.create()
        async with api.socket("streams/s/watch") as socket:
            await receive(socket)
            assert problem(await api.get("/v1/models"), 503)["code"] == "too_many_connections"


async def test_a_json_frame_with_too_many_rows(api):
    async with api.socket("streams/s/ingest") as socket:
        await receive(socket)
        await socket.send(json.dumps({"samples": [[0, 0, 0]] * 250_001}))
        assert "250,000 rows" in (await receive(socket))["message"]


@pytest.mark.parametrize(
    "frame",
    [
        lambda k: binary(100_000 * k, healthy(100_000)),
        lambda k: json.dumps({"samples": [[0, 0, 0]] * 20_000}),
        lambda k: '{"samples": [[0, 0, 0]]}',
        lambda k: "nonsense",
    ],
    ids=["large binary", "large JSON", "tiny", "malformed"],
)
async def test_a_flood_does_not_starve_another_producer(api, frame):
    await api.create("t")

    async def flood(socket):
        for k in range(200_000):
            await socket.send(frame(k))
            if k % 50 == 0 or len(frame(k)) > 100:
                await asyncio.sleep(0)

    async with api.socket("streams/s/ingest", close_timeout=0, max_queue=None) as socket:
        flooding = asyncio.create_task(flood(socket))
        for _ in range(3):
            await api.feed(healthy(10), "t")
        assert not flooding.done()
        flooding.cancel()
        socket.transport.abort()


async def test_a_producer_is_held_back_while_its_frames_cannot_be_taken(api, monkeypatch):
    monkeypatch.setattr("service.streams.stream.UNSTORED_LIMIT", -1)  # the stream is busy for good
    frame, sent = binary(0, healthy(40_000)), 0
    async with api.socket("streams/s/ingest", close_timeout=0) as socket:
        with suppress(TimeoutError):
            while sent < 200:
                await asyncio.wait_for(socket.send(frame), 0.5)
                sent += 1
        socket.transport.abort()
    assert sent < 100  # the kernel's buffers hold a few dozen at most
