"""The routes of InfluxDB that Telegraf's outputs call. A database or a bucket is a stream.

Telegraf drops a batch after most answers of 4xx, and keeps it after one of 5xx. Its `http` output sends a
batch again for ever unless it gets 2xx, so readings that are refused one by one do not fail their request.
"""

import asyncio
import time
from http import HTTPStatus
from typing import Annotated, Any
from urllib.parse import parse_qs

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import JSONResponse

from faultwave.text import encodable
from service.api.problems import MEDIA_TYPE, Problem
from service.api.requests import JSON_BODY_LIMIT, TheNode, read_body, read_unpacked_body
from service.errors import Conflict, NotFound, Refusal, StorageError
from service.limits import READINGS_BYTES
from service.node import Node
from service.protocol.line_protocol import read_lines

_WRITE: dict[str, Any] = {
    "status_code": 204,
    "openapi_extra": {
        "requestBody": {"required": True, "content": {"text/plain": {"schema": {"type": "string"}}}}
    },
}
StreamName = Annotated[str, Query(description="The stream.")]
Precision = Annotated[str, Query(description="The unit of the timestamps: `ns`, `us`, `ms` or `s`.")]

router = APIRouter(tags=["line protocol"])


@router.post("/write", **_WRITE)
async def write_v1(request: Request, node: TheNode, db: StreamName, precision: Precision = "ns") -> Response:
    """Send readings in line protocol, as to InfluxDB 1. The answer comes once they will survive a crash."""
    return await _write(request, node, db, precision)


@router.post("/api/v2/write", **_WRITE)
async def write_v2(
    request: Request, node: TheNode, bucket: StreamName, precision: Precision = "ns"
) -> Response:
    """Send readings in line protocol, as to InfluxDB 2. The answer comes once they will survive a crash."""
    return await _write(request, node, bucket, precision)


@router.post("/query")
async def query(request: Request) -> Response:
    """Answer the `CREATE DATABASE` with which Telegraf begins.

    It creates nothing, and no other query works.
    """
    form = parse_qs((await read_body(request, JSON_BODY_LIMIT)).decode(errors="replace"))
    statement = request.query_params.get("q") or form.get("q", [""])[0]
    if statement.upper().split()[:2] != ["CREATE", "DATABASE"]:
        return _failure(400, "bad_request", "Faultwave takes writes, but answers no queries.")
    return JSONResponse({"results": [{"statement_id": 0}]})


@router.head("/ping", status_code=204, include_in_schema=False)
@router.get("/ping", status_code=204)
async def ping() -> None:
    """Show InfluxDB's clients that the service is there."""


async def _write(request: Request, node: Node, name: str, precision: str) -> Response:
    try:
        text = (await read_unpacked_body(request, READINGS_BYTES)).decode("utf-8-sig", "replace")
        channels = node.streams.get(name).kernels.channels
        readings = await asyncio.to_thread(read_lines, text, precision or "ns", channels, time.time())
        receipt = await node.placement.post_readings(name, readings)
    except StorageError as error:
        return _failure(503, "storage_failed", str(error))
    except (NotFound, Conflict) as refusal:
        # An operator can mend these, so Telegraf should keep the readings until then.
        return _failure(503, refusal.code, str(refusal))
    except Refusal as refusal:
        return _failure(400 if refusal.status == 422 else refusal.status, refusal.code, str(refusal))
    unreadable = sum(each.count for each in receipt.problems if each.tag is None)
    if unreadable and not len(readings.times) and unreadable == sum(receipt.refused.values()):
        return _failure(400, "bad_lines", receipt.problems[0].message)
    return Response(status_code=204)


def _failure(status: int, code: str, detail: str) -> Response:
    """A problem document, with its detail also where the clients of InfluxDB 1 and 2 look for it."""
    detail = encodable(detail)
    problem = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, code=code)
    content = problem.model_dump(exclude_none=True) | {"error": detail, "message": detail}
    return JSONResponse(content, status, media_type=MEDIA_TYPE)
