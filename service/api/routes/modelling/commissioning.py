"""The routes under /v1/commissioning, which lead from a pipeline's recording to its model."""

import asyncio
import json
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from faultwave.recordings import ReadOptions
from service import limits
from service.api.problems import invalid
from service.api.requests import JSON_BODY_LIMIT, TheNode
from service.errors import Refusal, TooLarge
from service.models.recordings import Recordings

router = APIRouter(prefix="/v1/commissioning", tags=["models"])
_LINES = "application/x-ndjson"
_BEAT = 0.5  # seconds between lines of progress, which also keep a proxy from closing the connection
_BODY = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


class _Strict(BaseModel):
    """A part of a request that takes no unknown key."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class File(_Strict):
    """One of the files that follow the job in the body."""

    name: str = Field(max_length=1000)
    size: int = Field(ge=0)


class Job(_Strict):
    """What every task needs: the recording, which may be a COMTRADE pair, and how to read it."""

    files: list[File] = Field(min_length=1, max_length=2)
    options: ReadOptions = ReadOptions()


class CalibrationJob(Job):
    """A pipe to calibrate. `pipeline` and `channels` are those of a model file."""

    pipeline: dict[str, Any]
    channels: dict[str, Any]
    step: float | None = Field(default=None, gt=0)
    factor: float = Field(default=2.0, ge=1)
    start: float = Field(default=0.0, ge=0)
    end: float | None = Field(default=None, gt=0)


class TrialJob(Job):
    """A leak to lay over the recording: its share of the rated flow, its place in m and its onset in s."""

    model: str
    share: float = Field(gt=0, le=1)
    position: float
    onset: float


_JOBS: dict[str, type[Job]] = {"survey": Job, "calibration": CalibrationJob, "trial": TrialJob}


@router.post(
    "/{task}",
    response_class=Response,
    responses={200: {"content": {_LINES: {}}}},
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def work_on_recording(task: Literal["survey", "calibration", "trial"], node: TheNode) -> Response:
    """List a recording's tags, calibrate a pipe on it, or lay a leak over it, for the dashboard.

    The body is one line of JSON with the job, and then the files' bytes. The answer is lines of JSON: any
    number with `progress`, and then one with `result` or `error`. Nothing is kept.
    """
    return _Work(node.recordings, task)


class _Work(Response):
    """Takes the upload and reports on its task. As one block, it cleans up however the request ends."""

    def __init__(self, recordings: Recordings, task: str) -> None:
        super().__init__()
        self._recordings, self._task = recordings, task

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        body = _chunks(Request(scope, receive))
        job, rest = await _read_job(_JOBS[self._task], body)
        files = [(file.name, file.size) for file in job.files]
        async with self._recordings.stored(files, _joined(rest, body)) as path:
            await self._report(path, job, receive, send)

    async def _report(self, path: Path, job: Job, receive: Receive, send: Send) -> None:
        async def say(line: bytes, more: bool) -> None:
            await send({"type": "http.response.body", "body": line + b"\n", "more_body": more})

        # The second header tells nginx to pass each line on at once.
        headers = [(b"content-type", _LINES.encode()), (b"x-accel-buffering", b"no")]
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        progress = {"step": "Starting", "share": None}
        work = asyncio.create_task(self._recordings.work(self._task, path, job.model_dump(), progress.update))
        gone = asyncio.ensure_future(receive())  # the body has been read, so only a disconnection can come
        try:
            while not (work.done() or gone.done()):
                await say(json.dumps({"progress": progress}).encode(), True)
                await asyncio.wait([work, gone], timeout=_BEAT, return_when=asyncio.FIRST_COMPLETED)
            if work.done():
                await say(b'{"result": %b}' % work.result(), False)
        except Refusal as refusal:
            error = {"code": refusal.code, "detail": str(refusal), "key": refusal.key}
            await say(json.dumps({"error": error}).encode(), False)
        finally:
            work.cancel()
            gone.cancel()
            await asyncio.gather(work, gone, return_exceptions=True)


async def _chunks(request: Request) -> AsyncIterator[bytes]:
    """The body's chunks, none of them empty, for as long as an upload may take."""
    chunks, deadline = request.stream(), asyncio.get_running_loop().time() + limits.RECORDING_SECONDS
    while True:
        try:
            async with asyncio.timeout_at(deadline):
                chunk = await anext(chunks, b"")
        except ClientDisconnect:
            raise Refusal("bad_request", "The connection closed before the body was complete.") from None
        except TimeoutError:
            cause = f"The upload took over {limits.RECORDING_SECONDS:g} s. Send a shorter recording."
            raise Refusal("bad_request", cause, "files") from None
        if not chunk:
            return
        yield chunk


async def _joined(first: bytes, rest: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
    if first:
        yield first
    async for chunk in rest:
        yield chunk


async def _read_job(kind: type[Job], body: AsyncIterator[bytes]) -> tuple[Job, bytes]:
    """Return the job in the first line, and what has already been read beyond it."""
    opening = b""
    while b"\n" not in opening:
        if len(opening) > JSON_BODY_LIMIT or not (chunk := await anext(body, b"")):
            raise Refusal("bad_request", "Begin the body with one line of JSON that describes the job.")
        opening += chunk
    line, _, rest = opening.partition(b"\n")
    try:
        job = kind.model_validate_json(line)
    except ValidationError as error:
        raise invalid(error.errors()) from None
    if sum(file.size for file in job.files) > limits.RECORDING_BYTES:
        raise TooLarge(
            "too_large",
            f"The recording is larger than the limit of {limits.RECORDING_BYTES >> 20} MiB. Export a shorter "
            "time or fewer tags, or use `faultwave calibrate`.",
            "files",
        )
    return job, rest
