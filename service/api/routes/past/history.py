"""The routes that give the dashboard a stream's history and its clock.

Like the plots, they are not public.
"""

import time
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import JSONResponse

from service.api.requests import TheNode
from service.errors import Refusal, StorageError
from service.history.timeline import Timeline, clock_of
from service.protocol.frames import SEQ_LIMIT

router = APIRouter(prefix="/v1", include_in_schema=False)

UnixTime = Annotated[float | None, Query(ge=-1e11, le=1e11, allow_inf_nan=False)]
_USUAL_SPAN = 3600.0  # seconds


@router.get("/streams/{name}/history")
async def get_stream_history(
    name: str, node: TheNode, start: UnixTime = None, end: UnixTime = None
) -> JSONResponse:
    """The envelope from `start` to `end`, which are by default the `earliest` and `latest` that there are.

    Bucket k begins at `start + k * width`. `gap` and `blind` have a flag for each bucket. Each of
    `channels` and `estimates` has `name`, `unit`, `present`, `low` and `high`. An estimate also has
    `exceeds`, and a `threshold` with `low` and `high`. The samples lie from `start_seq` to `end_seq`.
    """
    stream = node.streams.get(name)
    if running := node.placement.running.get(name):
        with suppress(StorageError):  # a full store can still be read
            await node.envelopes.save([running])
    timeline = await Timeline.open(node.store, stream.log, stream.kernels)
    earliest, latest = await timeline.limits() or (None, None)
    if end is None:
        end = latest if latest is not None and (start is None or start < latest) else time.time()
    if start is None:
        start = earliest if earliest is not None and earliest < end else end - _USUAL_SPAN
    if end - start < 1e-3:
        raise Refusal("bad_request", "`start` must lie at least a millisecond before `end`.", "start")
    seqs = {"start_seq": timeline.clock.seq_at(start), "end_seq": timeline.clock.seq_at(end)}
    return JSONResponse(await timeline.between(start, end) | seqs | {"earliest": earliest, "latest": latest})


@router.get("/streams/{name}/clock")
async def get_stream_clock(
    name: str,
    node: TheNode,
    seq: Annotated[int | None, Query(ge=0, le=SEQ_LIMIT)] = None,
    time: UnixTime = None,
) -> JSONResponse:
    """The `stretches` of the stream's clock, and the `seq` and `time` of one sample, given either.

    By default that is the next sample. Within a stretch, the sample n has the time `time + (n - seq) * pace`.
    """
    stream = node.streams.get(name)
    head = await node.store.head(stream.log)
    clock = await clock_of(node.store, stream.log, head, stream.kernels.step)
    if seq is None:
        seq = head.next_seq if time is None else min(clock.seq_at(time), head.next_seq)
    stretches = [each._asdict() for each in clock.stretches]
    return JSONResponse({"seq": seq, "time": clock.time_of(seq), "stretches": stretches})
