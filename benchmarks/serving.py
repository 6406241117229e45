"""The service under load: real `faultwave serve` processes on loopback. Linux only."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from threadpoolctl import threadpool_limits
from websockets.sync.client import connect

from benchmarks.figures import Figure, show
from benchmarks.library import plain_product, race
from benchmarks.load import Load, Outcome, generate, quiet_samples, records
from faultwave import Kernels
from kernels_offline import design, examples
from kernels_offline.model.load import parse_model

_SPIN = """
import os, sys, time
os.sched_setaffinity(0, [int(sys.argv[1])])
os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
end = time.monotonic() + 120
while time.monotonic() < end: pass
"""
SERVE = (str(Path(sys.executable).with_name("faultwave")), "serve", "--json", "--port", "0")


def measure(
    load: Load,
    options: Sequence[str] = (),
    designing: bool = False,
    pinned: bool = True,
    meter: Callable[[], None] = lambda: None,
) -> Outcome:
    """Start a service with these extra options, fill its windows, and load it between two `meter`s."""
    kernels = benchmark_kernels()
    filled = len(kernels.taps)
    with (
        TemporaryDirectory() as data,
        server([*SERVE, "--data", data, *options], pinned) as (url, pid),
        httpx.Client(base_url=f"{url}/v1", timeout=60, trust_env=False) as client,
    ):
        client.put("/models/benchmark", content=kernels.to_bytes()).raise_for_status()
        fill_together(client, url, filled, load)
        meter()
        with loading(url, pid, filled, load) as outcome:
            while designing and not outcome.done():
                client.put("/models/other?wait=true", content=examples.text("benchmark")).raise_for_status()
                client.delete("/models/other").raise_for_status()
        meter()
        return outcome.result()


def measure_echo(load: Load) -> Outcome:
    with (
        server([sys.executable, "-m", "benchmarks.echo"]) as (url, pid),
        loading(url, pid, 0, load) as outcome,
    ):
        return outcome.result()


@cache
def benchmark_kernels() -> Kernels:
    return design(parse_model(examples.text("benchmark").encode()))


@contextmanager
def server(command: list[str], pinned: bool = True) -> Iterator[tuple[str, int]]:
    """Its address and process id. If it is pinned, its threads and workers share one core."""
    pin = partial(os.sched_setaffinity, 0, {max(os.sched_getaffinity(0))}) if pinned else None
    # The first streams wait in silence while the last are filled.
    environment = os.environ | {"FAULTWAVE_LOG_LEVEL": "error", "FAULTWAVE_STALE_AFTER": "600"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, preexec_fn=pin) as process:
        try:
            assert process.stdout
            text = b""
            for line in process.stdout:
                if (text := text + line).rstrip().endswith(b"}"):
                    break
            yield json.loads(text)["url"], process.pid
        finally:
            process.terminate()


@contextmanager
def _awake(cores: set[int]) -> Iterator[None]:
    """Spin on these cores at idle priority: a virtual core that halts can take milliseconds to wake."""
    with ExitStack() as stack:
        for core in cores:
            spinner = stack.enter_context(subprocess.Popen([sys.executable, "-S", "-c", _SPIN, str(core)]))
            stack.callback(spinner.kill)
        yield


@contextmanager
def loading(url: str, pid: int, first_seq: int, load: Load) -> Iterator[Future[Outcome]]:
    cores = os.sched_getaffinity(0) - os.sched_getaffinity(pid) or os.sched_getaffinity(0)
    # With no core ever at rest, a virtual machine's disk can stall for many seconds.
    awake = os.sched_getaffinity(pid if load.streams > 1 else 0)
    with (
        _awake(awake),
        ProcessPoolExecutor(1, get_context("spawn"), os.sched_setaffinity, (0, cores)) as pool,
    ):
        urls = [_gateway_url(url)] if load.together else [ingest_url(url, n) for n in range(load.streams)]
        yield pool.submit(generate, urls, first_seq, load, pid)


def ingest_url(url: str, number: int) -> str:
    return f"ws{url.removeprefix('http')}/v1/streams/s{number}/ingest"


def _gateway_url(url: str) -> str:
    return f"ws{url.removeprefix('http')}/v1/ingest"


def fill_together(client: httpx.Client, url: str, rows: int, load: Load) -> None:
    """Create the load's streams, and send each this many rows."""
    names = [f"s{number}" for number in range(load.streams)]
    for name in names:
        client.put(f"/streams/{name}", json={"model": "benchmark"}).raise_for_status()
    samples = quiet_samples(rows, load.channels).astype("<f8").tobytes()
    with connect(f"{_gateway_url(url)}?reply=acks", proxy=None) as socket:
        socket.send(json.dumps({"streams": names}))
        for first in range(0, load.streams, 20):
            some = range(first, min(first + 20, load.streams))
            socket.send(records(some, 0, rows, samples))
            while json.loads(socket.recv(30))["next_seq"][first : some.stop] != [rows] * len(some):
                pass


def fill(client: httpx.Client, url: str, rows: int, load: Load, number: int) -> None:
    client.put(f"/streams/s{number}", json={"model": "benchmark"}).raise_for_status()
    with connect(f"{ingest_url(url, number)}?reply=acks", proxy=None) as socket:
        socket.send(bytes(8) + quiet_samples(rows, load.channels).astype("<f8").tobytes())
        while json.loads(socket.recv(30)).get("next_seq") != rows:
            pass


def _milliseconds(seconds: list[float], percentile: float = 99) -> float:
    return 1e3 * float(np.percentile(seconds, percentile, method="higher"))


def latency(what: str, outcome: Outcome, seconds: list[float], limit: float) -> Figure:
    """The 99th percentile against a limit in milliseconds."""
    value, late = _milliseconds(seconds), _milliseconds(outcome.lateness)
    beside = f"median {_milliseconds(seconds, 50):.2f} ms; the generator's own p99 delay {late:.2f} ms"
    if outcome.own_share > 0.9 or late > limit / 2:
        beside += " (**the generator was the limit**)"
    if outcome.stolen_share > 0.01:
        beside += f"; **the host withheld {outcome.stolen_share:.0%} of the CPU**"
    return Figure(f"{what}, p99", value, "ms", beside, f"under {limit:g} ms", value < limit)


def _plain_products() -> float:
    """The µs of CPU for 32 matrix-vector products of the benchmark's size, in the quicker memory order."""
    with threadpool_limits(1):
        return 32 * min(race(*(plain_product(benchmark_kernels(), order) for order in "CF"), repeats=5))


def _one_socket() -> list[Figure]:
    """Every frame has 32 samples of each stream."""
    before = _plain_products()
    half = measure(Load(500, 10, reply="acks", together=True))
    products, cost = (before + _plain_products()) / 2, half.cpu_per_frame * 1e6
    return [
        Figure(
            "Server CPU for 32 samples, stored and acknowledged, 500 streams on one socket",
            cost,
            "µs",
            f"{products / cost:.1f} times as fast as 32 matrix-vector products ({products:.0f} µs)",
            "10 times",
            products >= 10 * cost,
        )
    ]


def _thousand() -> list[Figure]:
    """The larger loads last until every stream has stored its history, which it does each half minute."""
    many, fewer, half, few = (
        measure(Load(count, seconds, reply="acks", together=True))
        for count, seconds in ((1000, 35), (700, 35), (500, 35), (100, 10))
    )
    time, memory = 10 * many.cpu_per_frame / few.cpu_per_frame, max(many.memory) / max(few.memory)
    each = (max(many.memory) - max(few.memory)) / 900e6
    drift = (max(many.memory[25:]) - max(many.memory[5:15])) / 1e6
    return [
        latency("1,000 streams on one socket and one core, frame to acknowledgement", many, many.acks, 250),
        latency("700 streams in the same way", fewer, fewer.acks, 250),
        latency("500 streams in the same way", half, half.acks, 250),
        Figure("Opening 1,000 streams", many.opening, "s", f"{few.opening:.3f} s for 100"),
        Figure(
            "Ten times the streams, from 100 to 1,000",
            time,
            "× the CPU",
            f"{many.cpu_per_frame * 1e6:.0f} µs against {few.cpu_per_frame * 1e6:.0f} µs for 32 samples",
            "at most 10 times",
            time <= 10,
        ),
        Figure(
            "The same",
            memory,
            "× the memory",
            f"{each:.2f} MB for each further stream",
            "at most 10 times",
            memory <= 10,
        ),
        Figure(
            "Growth of peak memory at 1,000 streams, from seconds 5-15 to 25-35",
            drift,
            "MB",
            f"of {max(many.memory) / 1e6:.0f} MB",
            "under 1%",
            drift < max(many.memory) / 1e8,
        ),
    ]


def _own_sockets() -> list[Figure]:
    """Each stream has a socket of its own."""
    echo = measure_echo(Load(300, 3, reply="estimates")).cpu_per_frame * 1e6
    stored = measure(Load(300, 3, reply="acks")).cpu_per_frame * 1e6
    many = measure(Load(200, 10))
    return [
        Figure(
            "Server CPU for a 32-sample binary frame, stored and acknowledged, 300 sockets",
            stored,
            "µs",
            f"{stored / echo:.2f} times a bare FastAPI echo ({echo:.0f} µs)",
            "at most 3 times",
            stored <= 3 * echo,
        ),
        Figure("The same with estimates returned, 200 sockets", many.cpu_per_frame * 1e6, "µs"),
        latency("200 sockets on one core, frame to estimates", many, many.answers, 50),
        latency("200 sockets on one core, frame to acknowledgement", many, many.acks, 250),
    ]


def _one_sample() -> list[Figure]:
    single = Load(1, 5, rows=1, binary=False, reply="estimates")
    alone, designing = measure(single), measure(single, designing=True, pinned=False)
    crowded = measure(single, designing=True)
    return [
        Figure("Server CPU for one JSON sample on its own socket", alone.cpu_per_frame * 1e6, "µs"),
        latency("One JSON sample every 3 ms, sample to estimate", alone, alone.answers, 3),
        latency("The same while designs run, with every core allowed", designing, designing.answers, 3),
        latency("The same with the designs held to the service's core", crowded, crowded.answers, 3),
    ]


SECTIONS = {"gateway": _one_socket, "thousand": _thousand, "sockets": _own_sockets, "sample": _one_sample}


def run(*sections: str) -> list[Figure]:
    """The figures of these sections, or of all."""
    if unknown := set(sections).difference(SECTIONS):
        sys.exit(f"serving has no section {min(unknown)}. Choose from {', '.join(SECTIONS)}.")
    return [figure for section in sections or SECTIONS for figure in SECTIONS[section]()]


if __name__ == "__main__":
    show(run(*sys.argv[1:]))
