"""Recordings that are uploaded for a worker to read. Each is kept on disk for one request only.

Nothing outlasts the request, so any node of a cluster can take the next one.
"""

import asyncio
import json
import re
import shutil
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path
from typing import Any

from service import limits
from service.errors import Overloaded, Refusal
from service.models.designer import Allowance, run_worker

_PREFIX = "faultwave-recording-"


class Recordings:
    """Has room for a few uploaded recordings at once, and runs the tasks on them."""

    def __init__(self) -> None:
        self._count = 0

    @asynccontextmanager
    async def stored(
        self, files: Sequence[tuple[str, int]], body: AsyncIterator[bytes]
    ) -> AsyncIterator[Path]:
        """Write the files, given by name and size, and give the block the path of the first."""
        with self._place():
            folder = None
            try:
                try:
                    folder = await asyncio.to_thread(_new_folder)
                    paths = [folder / _safe(name) for name, _ in files]
                    await _write(paths, [size for _, size in files], body)
                except OSError as error:
                    raise Overloaded(
                        "no_room",
                        f"The recording could not be kept: {error.strerror}. "
                        "Give the service a TMPDIR with room.",
                    ) from error
                yield paths[0]
            finally:
                if folder:
                    await asyncio.shield(asyncio.to_thread(shutil.rmtree, folder, ignore_errors=True))

    @contextmanager
    def _place(self) -> Iterator[None]:
        if self._count >= limits.RECORDINGS:
            raise Overloaded(
                "too_many_recordings",
                f"The service is already working on {limits.RECORDINGS} recordings. Try again in a moment.",
            )
        self._count += 1
        try:
            yield
        finally:
            self._count -= 1

    async def work(
        self, task: str, path: Path, job: Mapping[str, Any], progress: Callable[[Any], None]
    ) -> bytes:
        """Do one of `kernels_offline.commissioning.tasks` in a worker, and return its result as JSON."""
        allowance = Allowance(limits.RECORDING_SECONDS, limits.RECORDING_WORKER_BYTES, "a shorter recording")
        source = json.dumps({**job, "path": str(path)}).encode()
        return await run_worker(task, f"{task}_failed", source, progress, allowance)


def _new_folder() -> Path:
    """Make a private folder, and remove those that a killed service has left."""
    for old in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        with suppress(OSError):
            if time.time() - old.stat().st_mtime > 3 * limits.RECORDING_SECONDS:
                shutil.rmtree(old)
    return Path(tempfile.mkdtemp(prefix=_PREFIX))


def _safe(name: str) -> str:
    """A file's name without anything that could lead out of its folder. Messages and the model show it."""
    return re.sub(r"[^\w.-]", "_", name)[-60:].strip(".") or "recording"


async def _write(paths: Sequence[Path], sizes: Sequence[int], body: AsyncIterator[bytes]) -> None:
    if len(set(paths)) < len(paths):
        raise Refusal("bad_request", "Two files have the same name. Send each once.", "files")
    wrong = Refusal(
        "bad_request", "The body does not have the size that `files` gives. Send it again.", "files"
    )
    chunk = b""
    for path, left in zip(paths, sizes, strict=True):
        with await asyncio.to_thread(path.open, "wb") as file:
            while left:
                if not (chunk := chunk or await anext(body, b"")):
                    raise wrong
                left -= await asyncio.to_thread(file.write, part := chunk[:left])
                chunk = chunk[len(part) :]
    if chunk or await anext(body, b""):
        raise wrong
