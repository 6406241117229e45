"""The routes under /v1/streams."""

import json
import time
from contextlib import aclosing
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from faultwave.ratios import ratios_by_name
from service import messages
from service.api.common import TheNode, check_name, read_body
from service.api.models import thresholds_by_name
from service.api.problems import invalid
from service.errors import Refusal
from service.frames import SEQ_LIMIT
from service.history import past_results
from service.node import Node
from service.stream import Stream

_BODY_LIMIT = 1 << 20  # bytes

router = APIRouter(prefix="/v1/streams", tags=["streams"])


class StreamBody(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    model: str
    thresholds: dict[str, float] | None = Field(
        None, description="In place of the model's. 0 means no alarm."
    )


class StreamStatus(BaseModel):
    name: str
    model: str
    channels: list[str]
    step: float = Field(description="Seconds between samples.")
    thresholds: dict[str, float]
    quality: str = Field(description="`good`, `bridged` or `blind`.")
    warming_up: bool = Field(description="Blind only because the first window is not yet full.")
    ready_at: int | None = Field(description="While blind, the first seq that can have estimates.")
    estimates: dict[str, float | None] = Field(description="The latest; null while blind.")
    ratios: dict[str, dict[str, float]] = Field(
        description="`value`, `low` and `high` of each ratio whose denominator exceeds its threshold."
    )
    verdicts: dict[str, str] = Field(description="`normal`, `suspect` or `isolated`.")
    next_seq: int
    stored_seq: int = Field(description="All before it will survive a crash.")
    lag: float | None = Field(
        description="Seconds since the last sample; null if none since the service began."
    )
    stale: bool
    connected: bool = Field(description="Whether it has a producer.")
    listeners: int


class StreamList(BaseModel):
    streams: list[StreamStatus]


def _status(node: Node, stream: Stream) -> StreamStatus:
    kernels, monitor, latest = stream.kernels, stream.monitor, stream.estimates
    names = kernels.estimate_names
    return StreamStatus(
        name=stream.name,
        model=node.streams.entries[stream.name].model,
        channels=list(kernels.channel_names),
        step=kernels.step,
        thresholds=thresholds_by_name(kernels),
        quality=monitor.quality,
        warming_up=monitor.warming_up,
        ready_at=monitor.ready_at if monitor.quality == "blind" else None,
        estimates=dict.fromkeys(names) if latest is None else dict(zip(names, latest.tolist(), strict=True)),
        ratios={} if latest is None else ratios_by_name(kernels, latest),
        verdicts=stream.verdicts,
        next_seq=stream.next_seq,
        stored_seq=stream.stored_seq,
        lag=None if stream.last_arrival is None else time.monotonic() - stream.last_arrival,
        stale=stream.stale,
        connected=stream.producer is not None,
        listeners=len(stream.listeners),
    )


@router.get("")
async def list_streams(node: TheNode) -> StreamList:
    await node.streams.settle()
    return StreamList(streams=[_status(node, stream) for stream in node.streams])


@router.put(
    "/{name}",
    responses={201: {"model": StreamStatus, "description": "Created"}},
    openapi_extra={
        "requestBody": {
            "required": True,
            "content": {"application/json": {"schema": StreamBody.model_json_schema()}},
        }
    },
)
async def put_stream(name: str, request: Request, response: Response, node: TheNode) -> StreamStatus:
    """Create or change a stream. The same body again leaves it alone."""
    check_name(name)
    body = _read_stream(await read_body(request, _BODY_LIMIT))
    if await node.put_stream(name, body.model, body.thresholds or {}):
        response.status_code = 201
    return _status(node, node.streams.get(name))


def _read_stream(content: bytes) -> StreamBody:
    example = 'Send JSON such as {"model": "benchmark", "thresholds": {"f1": 0.5}}.'
    try:
        return StreamBody.model_validate(json.loads(content))  # json takes UTF-16 and byte-order marks too
    except ValidationError as error:
        refusal = invalid(error.errors())
        raise Refusal("bad_stream", f"{refusal} {example}", refusal.key) from None
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_stream", f"The body is not JSON: {error}. {example}") from None


@router.get("/{name}")
async def get_stream(name: str, node: TheNode) -> StreamStatus:
    await node.streams.settle()
    return _status(node, node.streams.get(name))


@router.get(
    "/{name}/estimates", responses={200: {"content": {"application/json": {"schema": {"type": "object"}}}}}
)
async def get_estimates(
    name: str,
    node: TheNode,
    start: Annotated[int, Query(ge=0, le=SEQ_LIMIT, description="The first seq.")] = 0,
    end: Annotated[int, Query(ge=0, le=SEQ_LIMIT, description="The seq after the last.")] = SEQ_LIMIT,
) -> Response:
    """Past estimates as the socket's messages, from the stored samples and the present kernels.

    A long stretch comes in pages: ask again from `next_seq` until `estimates` is empty.
    """
    stream = node.streams.get(name)
    page, room = [], messages.most_rows(stream.kernels)
    async with aclosing(past_results(node.store, stream.log, stream.kernels, start, end)) as results:
        async for _, result in results:
            count = min(room, len(result.estimates))
            page.append(messages.estimates(result, slice(0, count)))
            start, room = result.seq + count, room - count
            if not room:
                break
    return Response(f'{{"estimates":[{",".join(page)}],"next_seq":{start}}}', media_type="application/json")


@router.delete("/{name}", status_code=204)
async def delete_stream(name: str, node: TheNode) -> None:
    """Its sockets close and its samples go. Its events stay, and so do the samples around its alarms."""
    await node.delete_stream(name)
