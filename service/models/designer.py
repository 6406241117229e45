"""Runs checks and designs in worker processes, so that neither can stall ingest or take the service down."""

import asyncio
import os
import subprocess
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from faultwave.text import read_json
from service import limits
from service.errors import Refusal

# The worker is started by its path and imports nothing from this package, because a user's own `service.py`
# may come first on PYTHONPATH. -P keeps the worker's folder off the path.
WORKER = (sys.executable, "-P", str(Path(__file__).with_name("worker.py")))
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# In a group of its own the worker does not get the terminal's Ctrl-C: the service ends it.
_OWN_GROUP: dict[str, Any]
if sys.platform == "win32":
    # Windows has no `nice`, with which the worker lowers its own priority elsewhere.
    _OWN_GROUP = {
        "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.BELOW_NORMAL_PRIORITY_CLASS
    }
else:
    # A session of its own would undo its low priority, since Linux shares a core out by session.
    _OWN_GROUP = {"process_group": 0}


class Allowance(NamedTuple):
    """The time and memory that a worker may take, and what to try if they are not enough."""

    seconds: float
    most_bytes: int
    cure: str


class Designer:
    """Runs each task in a new worker process, a few at a time. Cancelling a call kills its worker."""

    def __init__(self) -> None:
        # Checks have places of their own, so that a PUT is answered while long designs run.
        self._checks = asyncio.Semaphore(2)
        self._designs = asyncio.Semaphore(2)

    async def check(self, source: bytes) -> None:
        """Raise a Refusal unless this is a well-formed model."""
        async with self._checks:
            await run_worker("check", "bad_model", source, lambda _: None)

    async def design(self, source: bytes, progress: Callable[[str], None]) -> bytes:
        """The kernel file of a model."""
        async with self._designs:
            return await run_worker("design", "design_failed", source, progress)

    async def report(self, kernel_file: bytes) -> bytes:
        """The report of a design, as HTML."""
        async with self._checks:
            return await run_worker("report", "report_failed", kernel_file, lambda _: None)


async def run_worker(
    task: str, code: str, source: bytes, progress: Callable[[Any], None], allowance: Allowance | None = None
) -> bytes:
    """Run one task in a worker and return its result. A failure is raised as a Refusal with this `code`.

    The allowance is by default that of a design.
    """
    seconds, most_bytes, cure = allowance or (
        limits.DESIGN_SECONDS,
        limits.DESIGN_BYTES,
        "a larger design.step",
    )
    try:
        process = await asyncio.create_subprocess_exec(
            *WORKER,
            task,
            str(most_bytes),
            cure,
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | _ONE_THREAD,
            limit=1 << 24,
            **_OWN_GROUP,
        )
    except OSError as error:
        raise Refusal("worker_died", f"The worker process could not start: {error}.") from error
    try:
        async with asyncio.timeout(seconds):
            return await _converse(process, code, cure, source, progress)
    except TimeoutError:
        raise Refusal(code, f"The {task} passed the limit of {seconds:g} s. Try {cure}.") from None
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def _converse(
    process: Process, code: str, cure: str, source: bytes, progress: Callable[[Any], None]
) -> bytes:
    """Send the worker its input, pass on its progress, and return its result."""
    assert process.stdin and process.stdout
    process.stdin.write(b"%d\n%b" % (len(source), source))
    with suppress(asyncio.IncompleteReadError):
        while True:
            report = read_json(await process.stdout.readuntil())
            if "error" in report:
                raise Refusal(code, report["error"], report.get("key", ""), report.get("line"))
            if "size" in report:
                return await process.stdout.readexactly(report["size"])
            progress(report["progress"])
    status = await process.wait()
    cause = (
        f"was killed by signal {-status}. If it ran out of memory, try {cure}"
        if status < 0
        else f"ended with status {status}. The service's log has the cause"
    )
    raise Refusal("worker_died", f"The worker process {cause}.")
