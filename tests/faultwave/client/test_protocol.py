"""The client against a scripted server, for what the service does only when it crashes or refuses."""

import json
from contextlib import asynccontextmanager

import numpy as np
import pytest
from websockets.asyncio.server import serve

from faultwave import Client, FaultwaveError

HELLO = json.dumps({"type": "hello", "channels": ["a"], "step": 1, "next_seq": 0})


@asynccontextmanager
async def scripted(handler, **options):
    async with (
        serve(handler, "127.0.0.1", 0, **options) as server,
        Client(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", wait=True) as client,
    ):
        yield client


async def test_rows_estimated_again_after_a_crash_are_not_repeated():
    counts, messages = [3, 5], []

    async def handler(socket):
        await socket.send(HELLO)
        await socket.recv()
        values = [[row] for row in range(counts.pop(0))]
        await socket.send(json.dumps({"type": "estimates", "seq": 0, "values": values}))
        if not counts:
            await socket.send('{"type": "ack", "next_seq": 5}')
            await socket.wait_closed()

    async with scripted(handler) as client, client.producer("s", on_estimates=messages.append) as p:
        await p.send(np.zeros((5, 1)))
    assert [(each["seq"], each["values"]) for each in messages] == [(0, [[0], [1], [2]]), (3, [[3], [4]])]


async def test_frames_shrink_to_the_limit_of_the_server():
    received = []

    async def handler(socket):
        await socket.send(HELLO)
        while len(received) < 5000:
            received.extend(np.frombuffer(await socket.recv(), offset=8))
        await socket.send('{"type": "ack", "next_seq": 5000}')
        await socket.wait_closed()

    async with scripted(handler, max_size=20_000) as client, client.producer("s") as p:
        await p.send(np.arange(5000)[:, None])
    assert received == list(range(5000))


@pytest.mark.parametrize("code", [401, 403, 4401, 4403])
async def test_a_refused_token_is_not_tried_again(code, monkeypatch):
    monkeypatch.setenv("FAULTWAVE_TOKEN", "secret\n")
    requests = []

    def check(socket, request):
        requests.append(request)
        return socket.respond(code, "") if code < 4000 else None

    async with scripted(lambda socket: socket.close(code), process_request=check) as client:
        with pytest.raises(FaultwaveError, match="token"):
            await client.producer("s").__aenter__()
    assert [request.headers["Authorization"] for request in requests] == ["Bearer secret"]
    assert "secret" not in requests[0].path
