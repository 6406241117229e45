"""Nodes on real NATS servers, all on loopback. The servers share the load generator's core. Linux only.

With `--reconnection` it measures only how soon producers are back after their node has failed.
"""

import argparse
import asyncio
import json
import os
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.figures import Figure, show
from benchmarks.load import Load, Outcome, cpu_seconds, quiet_samples
from benchmarks.serving import SERVE, benchmark_kernels, fill, ingest_url, latency, measure, server
from faultwave import Kernels, Monitor
from faultwave.monitoring.saved_state import SavedState
from tests.nats_servers import Server, nats_servers, streams_of, urls

_SYNCED = "sync_interval: always"
_FRAME, _FEW = 32, 20
_ROWS_A_COMMIT = 48  # what a node with hundreds of streams commits for each


@contextmanager
def _nats(count: int, jetstream: str = "") -> Iterator[list[Server]]:
    cores = os.sched_getaffinity(0)
    with TemporaryDirectory() as folder:
        os.sched_setaffinity(0, cores - {max(cores)} or cores)  # the servers inherit it
        try:
            with nats_servers(Path(folder), count, jetstream=jetstream) as servers:
                os.sched_setaffinity(0, cores)
                yield servers
        finally:
            os.sched_setaffinity(0, cores)


@contextmanager
def _two_nodes() -> Iterator[tuple[httpx.Client, tuple[str, int], tuple[str, int], list[Server]]]:
    """A client of the first, which has the model, each one's address and process id, and their NATS."""
    with (
        _nats(3) as servers,
        TemporaryDirectory() as data,
        server([*SERVE, "--data", data, "--nats", urls(servers)]) as first,
        server([*SERVE, "--data", data, "--nats", urls(servers)]) as second,
        httpx.Client(base_url=f"{first[0]}/v1", timeout=60, trust_env=False) as client,
    ):
        client.put("/models/benchmark", content=benchmark_kernels().to_bytes()).raise_for_status()
        yield client, first, second, servers


def _loaded(load: Load, count: int, jetstream: str = "") -> tuple[Outcome, float, float]:
    """Also the CPU seconds of the mean NATS server, and its stored bytes, for each stream and second."""
    readings: list[tuple[float, int]] = []

    def read() -> None:
        cpu = sum(cpu_seconds(each.process.pid) for each in servers) / count
        readings.append((cpu, sum(each["state"]["bytes"] for each in streams_of(servers[0]).values())))

    with _nats(count, jetstream) as servers:
        outcome = measure(load, ["--nats", urls(servers)], meter=read)
    (cpu_before, bytes_before), (cpu, stored) = readings
    seconds = load.streams * (load.seconds + 1)  # with the load's warm-up
    return outcome, (cpu - cpu_before) / seconds, (stored - bytes_before) / seconds


async def _open(url: str, number: int, reply: str) -> tuple[ClientConnection, int]:
    socket = await connect(
        f"{ingest_url(url, number)}?reply={reply}&producer=p", proxy=None, ping_interval=None
    )
    return socket, json.loads(await socket.recv())["next_seq"]


def _frame(seq: int, rows: int) -> bytes:
    return seq.to_bytes(8, "little") + quiet_samples(rows, 4).astype("<f8").tobytes()


async def _produce(url: str, number: int, rows: int) -> ClientConnection:
    """In commits as small as those of a run in real time. It stays connected."""
    socket, _ = await _open(url, number, "acks")
    for seq in range(0, rows, _ROWS_A_COMMIT):
        await socket.send(_frame(seq, _ROWS_A_COMMIT))
        while json.loads(await socket.recv()).get("next_seq") != seq + _ROWS_A_COMMIT:
            pass
    return socket


async def _resume(url: str, number: int) -> float:
    began = time.perf_counter()
    socket, seq = await _open(url, number, "acks,estimates")
    await socket.send(_frame(seq, _FRAME))
    reply = json.loads(await socket.recv())
    took = time.perf_counter() - began
    socket.transport.abort()
    if set(reply["quality"]) != {"good"}:
        raise ValueError(f"The stream did not go on from its window: {reply}")
    return took


async def _fail_over(
    first: str, pid: int, second: str, streams: int, rows: int, meter: Callable[[], None]
) -> list[float]:
    """The seconds to resume: one stream of a frozen node, one of a dead node, a few, and many.

    `meter` is called before and after the many.
    """
    sockets = await asyncio.gather(*(_produce(first, number, rows) for number in range(streams)))
    try:
        os.kill(pid, signal.SIGSTOP)
        frozen = await _resume(second, 0)
    finally:
        os.kill(pid, signal.SIGKILL)
        for socket in sockets:
            socket.transport.abort()
    dead = await _resume(second, 1)
    few = await asyncio.gather(*(_resume(second, number) for number in range(2, 2 + _FEW)))
    meter()
    many = await asyncio.gather(*(_resume(second, number) for number in range(2 + _FEW, streams)))
    meter()
    return [frozen, dead, max(few), max(many)]


def _rows_with_most_to_replay(kernels: Kernels) -> int:
    """The length of a log, within its second window, whose latest snapshot lies furthest back."""
    monitor, samples = Monitor(kernels), quiet_samples(_ROWS_A_COMMIT, 4)
    state, behind = SavedState.of_new(monitor), {}
    while monitor.next_seq + _ROWS_A_COMMIT <= 2 * len(kernels.taps):
        eventful = bool(monitor.push(samples).events)
        state = state.updated(monitor, eventful, quick_recovery=True)
        behind[monitor.next_seq] = monitor.next_seq - state.stops[-1]
    return max(behind, key=lambda rows: (behind[rows], rows))


def _resumption(streams: int = 300) -> list[Figure]:
    kernels = benchmark_kernels()
    rows = _rows_with_most_to_replay(kernels)
    readings: list[tuple[float, float]] = []

    def read() -> None:
        readings.append((cpu_seconds(heir), sum(cpu_seconds(each.process.pid) for each in servers)))

    with _two_nodes() as (client, (first, pid), (second, heir), servers):
        for number in range(streams):
            client.put(f"/streams/s{number}", json={"model": "benchmark"}).raise_for_status()
        frozen, dead, few, many = asyncio.run(_fail_over(first, pid, second, streams, rows, read))
    (node_before, nats_before), (node, nats) = readings
    cpu = f"CPU: the node {node - node_before:.1f} s, the NATS servers together {nats - nats_before:.1f} s"
    return [
        Figure("Reconnect to first estimates, the stream's node killed", dead, "s", "", "2 s", dead < 2),
        Figure("The same, its node frozen", frozen, "s", "", "2 s", frozen < 2),
        Figure(f"The last of {_FEW} producers that come to one node at once", few, "s", "", "2 s", few < 2),
        Figure(f"The last of {streams - 2 - _FEW}", many, "s", cpu, "5 s", many < 5),
    ]


def _bystander(streams: int = 2000) -> list[Figure]:
    """What a node spends on the streams of others."""
    with _two_nodes() as (client, (first, _), (second, pid), _):
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(partial(fill, client, first, _FRAME, Load(streams, 0)), range(streams)))
        before = cpu_seconds(pid)
        time.sleep(10)
        share, began = (cpu_seconds(pid) - before) / 10, time.perf_counter()
        client.get(f"{second}/v1/streams").raise_for_status()
        listing = f"listing them takes {time.perf_counter() - began:.2f} s"
    return [
        Figure(f"A node's CPU while {streams:,} streams run on another", 100 * share, "% of a core", listing)
    ]


def run() -> list[Figure]:
    load = Load(200, 10)
    alone = measure(load).cpu_per_frame * 1e6
    figures = []
    for what, count, jetstream in (("one server", 1, ""), ("three", 3, ""), ("three, synced", 3, _SYNCED)):
        outcome, cpu, stored = _loaded(load, count, jetstream)
        cost = outcome.cpu_per_frame * 1e6
        beside = f"{cost / alone:.2f} times that with SQLite ({alone:.0f} µs)"
        figures += [
            Figure(
                f"A node's CPU for a frame, {what}", cost, "µs", beside, "at most 2 times", cost <= 2 * alone
            ),
            latency(f"Frame to acknowledgement, {what}", outcome, outcome.acks, 250),
            Figure(
                f"A NATS server's CPU for a stream, {what}",
                cpu * 1e3,
                "ms a second",
                f"{stored:,.0f} B/s stored",
            ),
        ]
    return [*figures, *_resumption(), *_bystander()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reconnection", type=int, nargs="?", const=300, metavar="STREAMS")
    streams = parser.parse_args().reconnection
    if streams is not None and streams <= 2 + _FEW:
        parser.error(f"--reconnection needs more than {2 + _FEW} streams")
    show(_resumption(streams) if streams else run())
