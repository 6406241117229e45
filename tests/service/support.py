"""Small kernels, and a real service on loopback."""

import asyncio
import json
import struct
from contextlib import asynccontextmanager
from dataclasses import replace

import httpx
import numpy as np
from websockets.asyncio.client import connect

from faultwave import Kernels
from faultwave.kernels.signals import Channel, Estimate
from service.server import running
from service.settings import Settings
from service.streams.known import KnownStream
from service.streams.placement import LocalPlacement

PATIENCE = 60
TAPS = 11
CHANNELS = (
    Channel(name="a", role="input"),
    Channel(name="b", role="output"),
    Channel(name="c", role="output"),
)


def small_kernels(channels=CHANNELS, names=("f", "g"), gain=1.0):
    """Each estimate is the mean of one output, less a weighted sum of the input, with a threshold of 1."""
    taps = np.zeros((TAPS, len(channels), 2))
    taps[:, 0] = -np.linspace(0, 0.02, TAPS)[:, None]
    taps[:, 1, 0] = taps[:, 2, 1] = gain / TAPS
    return Kernels(
        name="small",
        step=0.01,
        channels=channels,
        estimates=tuple(Estimate(name=name) for name in names),
        taps=taps,
        offsets=np.zeros(len(channels)),
        bias=np.zeros(2),
        thresholds=np.ones(2),
        dwell=0.3,
    )


def noisy_kernels():
    """The small kernels, with thresholds that are all noise, and so rise for a slow tag."""
    return replace(small_kernels(), estimates=tuple(Estimate(name=name, noise=1.0) for name in "fg"))


def healthy(count):
    return np.random.default_rng(count).uniform(-0.3, 0.3, (count, 3))


def faulty():
    """200 samples, in which f is detected, isolated and cleared."""
    samples = healthy(200)
    samples[50:120, 1] += 5
    return samples


async def open_stream(store, committer, kernels, log="log"):
    """The stream `s` without a service, recovered from whatever its log holds."""
    placement = LocalPlacement(store, committer)
    await placement.restore(KnownStream("s", log, "", kernels))
    return placement.running["s"]


def binary(seq, samples):
    return seq.to_bytes(8, "little") + np.asarray(samples, "<f8").tobytes()


async def receive(socket):
    return json.loads(await asyncio.wait_for(socket.recv(), PATIENCE))


async def until_ack(socket, next_seq):
    """The messages before the one that acknowledges `next_seq`."""
    seen = []
    while (message := await receive(socket)) != {"type": "ack", "next_seq": next_seq}:
        seen.append(message)
    return seen


async def eventually(condition):
    async with asyncio.timeout(PATIENCE):
        while not (outcome := await condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return outcome


async def kinds(api):
    return [event["kind"] for event in await api.events()]


def problem(response, status):
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    assert response.json()["status"] == status
    return response.json()


class Api(httpx.AsyncClient):
    def __init__(self, url):
        super().__init__(base_url=url, timeout=PATIENCE, trust_env=False, verify=False)

    def socket(self, path, **options):
        return connect(f"ws://{self.base_url.netloc.decode()}/v1/{path}", proxy=None, **options)

    async def read(self, path):
        return (await self.get(f"/v1/{path}")).raise_for_status().json()

    async def events(self, query=""):
        return (await self.read(f"events?{query}"))["events"]

    async def create(self, stream="s"):
        (await self.put("/v1/models/m", content=small_kernels().to_bytes())).raise_for_status()
        (await self.put(f"/v1/streams/{stream}", json={"model": "m"})).raise_for_status()

    async def feed(self, samples, stream="s"):
        async with self.socket(
            f"streams/{stream}/ingest?reply=acks,estimates,events&producer=feed"
        ) as socket:
            seq = (await receive(socket))["next_seq"]
            await socket.send(binary(seq, samples))
            return await until_ack(socket, seq + len(samples))


@asynccontextmanager
async def serving(data, **settings):
    async with (
        running(Settings(port=0, data=data, **{"stale_after": 1000, **settings})) as url,
        Api(url) as api,
    ):
        yield api


@asynccontextmanager
async def in_own_task(service):
    """A service must begin and end in one task, which a fixture's halves are not."""
    started, finished = asyncio.Future(), asyncio.Event()

    async def hold():
        async with service as client:
            started.set_result(client)
            await finished.wait()

    holder = asyncio.create_task(hold())
    await asyncio.wait([started, holder], return_when=asyncio.FIRST_COMPLETED)
    try:
        yield holder.result() if holder.done() else started.result()
    finally:
        finished.set()
        await holder


def record(index, seq, samples):
    return struct.pack("<IIQ", index, len(samples), seq) + np.asarray(samples, "<f8").tobytes()


@asynccontextmanager
async def gateway(api, names, reply="acks"):
    async with api.socket(f"ingest?producer=gate&reply={reply}") as socket:
        await socket.send(json.dumps({"streams": names}))
        yield socket, await receive(socket)
