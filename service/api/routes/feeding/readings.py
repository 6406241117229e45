"""The routes that take readings as JSON."""

from typing import Any

from fastapi import APIRouter, Request

from service.api.requests import TheNode, read_unpacked_body
from service.limits import READINGS_BYTES, READINGS_IN_BODY
from service.protocol.decoding import decode
from service.protocol.readings import Receipt, read_readings

_READING = {
    "type": "object",
    "required": ["tag", "time", "value"],
    "additionalProperties": False,
    "properties": {
        "tag": {"type": "string", "description": "A channel's name or column."},
        "time": {"type": ["number", "string"], "description": "Unix seconds, or ISO 8601 with a zone."},
        "value": {"type": ["number", "boolean", "null"]},
        "quality": {
            "type": ["string", "boolean", "integer", "null"],
            "description": "A word such as `good`, a boolean, or a code of OPC DA or OPC UA.",
        },
    },
}
_BODY: dict[str, Any] = {
    "type": "object",
    "required": ["readings"],
    "additionalProperties": False,
    "properties": {"readings": {"type": "array", "maxItems": READINGS_IN_BODY, "items": _READING}},
}

router = APIRouter(prefix="/v1/streams", tags=["readings"])


@router.post(
    "/{name}/readings",
    openapi_extra={"requestBody": {"required": True, "content": {"application/json": {"schema": _BODY}}}},
)
async def post_readings(name: str, request: Request, node: TheNode) -> Receipt:
    """Send tags that have their own times. The answer comes once they will survive a crash.

    A reading that cannot be used is counted with its cause, and the others go on. Resending is safe.
    """
    fields = decode(await read_unpacked_body(request, READINGS_BYTES))
    readings = read_readings(fields, node.streams.get(name).kernels.channels)
    return await node.placement.post_readings(name, readings)


@router.delete("/{name}/readings", status_code=204)
async def delete_readings(name: str, node: TheNode) -> None:
    """Forget the readings' clock, and those that wait for a row. Samples, events and alarms stay.

    After a gap, the stream goes on with rows, or with readings of any time.
    """
    await node.placement.reset_readings(name)
