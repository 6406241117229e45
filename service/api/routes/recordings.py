"""The routes that download stored samples as CSV."""

import asyncio
import io
from collections.abc import AsyncIterator, Sequence
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from faultwave.arrays import Floats
from faultwave.recordings import write_csv
from service.api.requests import TheNode, attachment
from service.api.routes.alarms import AlarmId
from service.errors import NotFound
from service.protocol.frames import SEQ_LIMIT
from service.storage.interface import Document, StoredBlock
from service.streams.checkpoint import arranged, recording_layout

_CSV_CELLS = 2048  # written between two turns of the event loop
_CSV: dict[str, Any] = {
    "response_class": StreamingResponse,
    "responses": {200: {"content": {"text/csv": {"schema": {"type": "string"}}}}},
}

router = APIRouter(prefix="/v1")


@router.get("/streams/{name}/samples", tags=["streams"], **_CSV)
async def get_samples(
    name: str,
    node: TheNode,
    start: Annotated[int, Query(ge=0, le=SEQ_LIMIT, description="The first seq.")] = 0,
) -> StreamingResponse:
    """The stored samples, as a CSV that `faultwave replay` reads."""
    stream = node.streams.get(name)
    await node.committer.flush()
    return await _download(name, recording_layout(stream.kernels), node.store.samples(stream.log, start))


@router.get("/alarms/{id}/samples", tags=["alarms"], **_CSV)
async def get_alarm_samples(id: AlarmId, node: TheNode) -> StreamingResponse:
    """The samples around an alarm, as a CSV from which `faultwave replay` reaches the same verdict."""
    await node.committer.flush()
    if not (clip := await node.store.clip(id)):
        raise NotFound(
            "no_recording",
            f"No samples are kept for {id}: it is not an alarm's id, or is older than --alarm-retention.",
        )
    return await _download(f"alarm-{id}", clip.layout, node.store.clip_samples(id))


async def _download(name: str, layout: Document, blocks: AsyncIterator[StoredBlock]) -> StreamingResponse:
    first = await anext(blocks, None)  # while a failing store can still be answered with a 503
    return StreamingResponse(
        _lines(layout, first, blocks), media_type="text/csv", headers=attachment(f"{name}.csv")
    )


async def _lines(
    layout: Document, block: StoredBlock | None, later: AsyncIterator[StoredBlock]
) -> AsyncIterator[str]:
    """Yield the CSV of `block` and the `later` ones in pieces, so that streams are served in between."""
    header = ["t", *layout["columns"]]
    heading = _csv(header, [])
    yield heading
    rows = max(1, _CSV_CELLS // len(header))
    while block:
        times = np.arange(block.seq, block.end) * layout["step"]
        table = np.column_stack([times, arranged(block, tuple(layout["channels"])).samples])
        for first in range(0, len(table), rows):
            yield _csv(header, [table[first : first + rows]]).removeprefix(heading)
            await asyncio.sleep(0)
        block = await anext(later, None)


def _csv(header: Sequence[str], blocks: Sequence[Floats]) -> str:
    text = io.StringIO()
    write_csv(text, header, blocks)
    return text.getvalue()
