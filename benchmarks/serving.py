"""The service under load: real `faultwave serve` processes on loopback. Linux only."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
from websockets.sync.client import connect

from benchmarks.figures import Figure, show
from benchmarks.load import Load, Outcome, generate, quiet_samples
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
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(partial(fill, client, url, filled, load), range(load.streams)))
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
        yield pool.submit(generate, [ingest_url(url, n) for n in range(load.streams)], first_seq, load, pid)


def ingest_url(url: str, number: int) -> str:
    return f"ws{url.removeprefix('http')}/v1/streams/s{number}/ingest"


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


def run() -> list[Figure]:
    echo = measure_echo(Load(300, 3, reply="estimates")).cpu_per_frame * 1e6
    stored = measure(Load(300, 3, reply="acks")).cpu_per_frame * 1e6
    many, few = measure(Load(300, 60)), measure(Load(30, 3))
    single = Load(1, 10, rows=1, binary=False, reply="estimates")
    alone, designing = measure(single), measure(single, designing=True, pinned=False)
    crowded = measure(single, designing=True)
    each = (max(many.memory) - max(few.memory)) / 270e6
    drift = (max(many.memory[40:]) - max(many.memory[10:20])) / 1e6
    return [
        Figure(
            "Server CPU for a 32-sample binary frame, stored and acknowledged, 300 streams",
            stored,
            "µs",
            f"{stored / echo:.2f} times a bare FastAPI echo ({echo:.0f} µs)",
            "at most 3 times",
            stored <= 3 * echo,
        ),
        Figure(
            "The same with estimates returned",
            many.cpu_per_frame * 1e6,
            "µs",
            f"{few.cpu_per_frame * 1e6:.0f} µs at 30 streams",
        ),
        latency("300 streams on one core, frame to estimates", many, many.answers, 50),
        latency("300 streams on one core, frame to acknowledgement", many, many.acks, 250),
        latency("One JSON sample every 3 ms, sample to estimate", alone, alone.answers, 3),
        latency("The same while designs run, with every core allowed", designing, designing.answers, 3),
        latency("The same with the designs held to the service's core", crowded, crowded.answers, 3),
        Figure("Memory for each further stream, from 30 to 300", each, "MB", "", "at most 2 MB", each <= 2),
        Figure(
            "Growth of peak memory at 300 streams, from seconds 10-20 to 40-60",
            drift,
            "MB",
            f"of {max(many.memory) / 1e6:.0f} MB",
            "under 1%",
            drift < max(many.memory) / 1e8,
        ),
    ]


if __name__ == "__main__":
    show(run())
