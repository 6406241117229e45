"""The routes under /v1/streams."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from faultwave.text import read_json
from service.api.problems import invalid
from service.api.requests import JSON_BODY_LIMIT, TheNode, check_name, read_body
from service.errors import Refusal
from service.limits import LONGEST_WAIT
from service.protocol import messages
from service.protocol.frames import SEQ_LIMIT
from service.streams.status import StreamStatus

router = APIRouter(prefix="/v1/streams", tags=["streams"])


class StreamBody(BaseModel):
    """The model that a stream uses, and any thresholds or wait of its own."""

    model_config = ConfigDict(extra="forbid", strict=True)

    model: str
    thresholds: dict[str, float] | None = Field(
        None, description="In place of the model's. 0 means no alarm. One that moves never falls below this."
    )
    wait: float | None = Field(
        None,
        ge=0,
        le=LONGEST_WAIT,
        description="Seconds by which readings must pass a row before it is made. By default 5, but from 5 "
        "to 1,000 steps.",
    )


class StreamList(BaseModel):
    """The status of every stream."""

    streams: list[StreamStatus]


@router.get("")
async def list_streams(node: TheNode) -> StreamList:
    return StreamList(streams=await node.placement.statuses())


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
    body = _read_stream(await read_body(request, JSON_BODY_LIMIT))
    if await node.put_stream(name, body.model, body.thresholds or {}, body.wait):
        response.status_code = 201
    return await node.placement.status(name)


def _read_stream(content: bytes) -> StreamBody:
    example = 'Send JSON such as {"model": "benchmark", "thresholds": {"f1": 0.5}}.'
    try:
        return StreamBody.model_validate(read_json(content))  # it takes UTF-16 and byte-order marks too
    except ValidationError as error:
        refusal = invalid(error.errors())
        raise Refusal("bad_stream", f"{refusal} {example}", refusal.key) from None
    except (ValueError, RecursionError) as error:
        raise Refusal("bad_stream", f"The body is not JSON: {error}. {example}") from None


@router.get("/{name}")
async def get_stream(name: str, node: TheNode) -> StreamStatus:
    return await node.placement.status(name)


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

    For a fault that began long before `start`, ratios and totals differ from those that were sent live.
    A long stretch comes in pages: ask again from `next_seq` until `estimates` is empty.
    """
    stream = node.streams.get(name)
    rows = messages.most_rows(stream.kernels)
    results = await node.history_monitors.page(stream.log, stream.kernels, start, end, rows)
    page = [messages.estimates(result) for result in results]
    start = results[-1].seq + len(results[-1].estimates) if results else start
    return Response(f'{{"estimates":[{",".join(page)}],"next_seq":{start}}}', media_type="application/json")


@router.delete("/{name}", status_code=204)
async def delete_stream(name: str, node: TheNode) -> None:
    """Its sockets close and its samples go. Its events stay, and so do the samples around its alarms."""
    await node.delete_stream(name)
