"""The routes that download stored samples as CSV."""

import asyncio
import io
from collections.abc import AsyncIterator
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse

from faultwave.recordings.writer import cells, write_columns, write_header
from service.api.requests import TheNode, attachment
from service.api.routes.alarms import AlarmId
from service.errors import NotFound
from service.protocol.frames import SEQ_LIMIT
from service.storage.interface import Document, StoredBlock
from service.streams.checkpoint import Dating, arranged, dating_in, recording_layout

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
    layout = recording_layout(stream.kernels, dating_in((await node.store.head(stream.log)).checkpoint))
    return await _download(name, layout, node.store.samples(stream.log, start))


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
    step, dating = layout["step"], Dating(*layout["dating"]) if "dating" in layout else None
    header = ["t", *layout["columns"], *(["sample_time"] if dating else [])]
    write_header(text := io.StringIO(), header)
    yield text.getvalue()
    rows = max(1, _CSV_CELLS // len(header))
    while block:
        samples = arranged(block, tuple(layout["channels"])).samples
        for first in range(0, len(samples), rows):
            seqs = np.arange(block.seq + first, min(block.seq + first + rows, block.end))
            columns = [cells(column) for column in (seqs * step, *samples[first : first + rows].T)]
            if dating:
                columns.append([dating.of(seq, step) for seq in seqs.tolist()])
            write_columns(text := io.StringIO(), columns)
            yield text.getvalue()
            await asyncio.sleep(0)
        block = await anext(later, None)
