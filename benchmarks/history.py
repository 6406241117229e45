"""What a live plot and paging through past estimates cost the service, as the taps grow."""

import asyncio
import json
import logging
import struct
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from statistics import median

import httpx
import numpy as np
from websockets.asyncio.client import connect

import kernels_offline
from benchmarks.figures import Figure
from faultwave import Kernels
from faultwave_cli.online.serve import tune_interpreter
from service.server import running
from service.settings import Settings

_FRAME, _UPDATES, _WINDOWS_PAGED = 30_000, 10, 3


def run() -> list[Figure]:
    logging.getLogger("service").setLevel(logging.ERROR)  # the streams fall silent, which raises alarms
    return asyncio.run(_measure(kernels_offline.design(kernels_offline.load_model("benchmark"))))


async def _measure(kernels: Kernels) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        async with (
            running(Settings(data=Path(folder), port=0)) as url,
            httpx.AsyncClient(base_url=f"{url}/v1", timeout=300) as api,
        ):
            tune_interpreter()  # as `faultwave serve` does
            few, many = [
                await _paging(api, await _stream(api, kernels, times, _WINDOWS_PAGED + 1))
                for times in (1, 10)
            ]
            name, _ = await _stream(api, kernels, 100, 2)
            first, *updates = await _plots(api, name)
    return [
        Figure(
            "A live plot's update with a million taps",
            median(updates),
            "s",
            f"at worst {max(updates):.2f} s; the first answer takes {first:.1f} s",
        ),
        Figure(
            f"Paging through {_WINDOWS_PAGED} windows of past estimates, at ten times the taps",
            many / few,
            "× the cost",
            f"{many:.2f} s against {few:.2f} s, for ten times the samples",
        ),
    ]


async def _stream(api: httpx.AsyncClient, kernels: Kernels, times: int, windows: int) -> tuple[str, int]:
    """Make a stream with this many times the taps, and fill it. Gives its name and its taps."""
    name, taps = f"taps-{times}", np.repeat(kernels.taps[1:], times, axis=0) / times
    finer = replace(kernels, taps=taps, step=kernels.step / times, N=None, M_B=None, M_E=None, M_G=None)
    (await api.put(f"models/{name}", content=finer.to_bytes())).raise_for_status()
    (await api.put(f"streams/{name}", json={"model": name})).raise_for_status()
    await _feed(api, name, windows * len(taps))
    return name, len(taps)


async def _feed(api: httpx.AsyncClient, name: str, count: int) -> None:
    seq = (await api.get(f"streams/{name}")).json()["next_seq"]
    address = f"{str(api.base_url).replace('http', 'ws', 1)}streams/{name}/ingest?producer=bench&reply=acks"
    async with connect(address) as socket:
        for first in range(seq, seq + count, _FRAME):
            rows = np.random.default_rng(first).normal(0, 1e-3, (min(_FRAME, seq + count - first), 4))
            await socket.send(struct.pack("<Q", first) + rows.tobytes())
            while json.loads(await socket.recv()).get("next_seq", 0) < first + len(rows):
                pass


async def _paging(api: httpx.AsyncClient, stream: tuple[str, int]) -> float:
    """The seconds of CPU in the quickest of three runs.

    Decoding the pages is left out, as a client's cost.
    """
    costs = []
    for _ in range(3):
        (name, next_seq), start, began = stream, None, time.process_time()
        while start != next_seq:
            start = next_seq
            page = (await api.get(f"streams/{name}/estimates?start={start}")).raise_for_status().content
            next_seq = int(page[page.rindex(b":") + 1 : -1])
        costs.append(time.process_time() - began)
    return min(costs)


async def _plots(api: httpx.AsyncClient, name: str) -> list[float]:
    """The seconds of CPU for a plot's first answer, and for each update after a second of samples."""
    costs, query = [], {}
    for _ in range(1 + _UPDATES):
        began = time.process_time()
        plot = (await api.get(f"streams/{name}/plot", params=query)).raise_for_status().json()
        costs.append(time.process_time() - began)
        query = {"revision": plot["revision"], "start": plot["end"], "after": plot["after"]}
        await _feed(api, name, round(1 / plot["step"]))
    return costs
