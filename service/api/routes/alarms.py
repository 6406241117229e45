"""The routes under /v1/alarms."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Path, Query, Request
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from service.alarms.alarm import Alarm, Kind
from service.api.present import ShownAlarm, with_present
from service.api.problems import invalid
from service.api.requests import JSON_BODY_LIMIT, LARGEST_ID, TheNode, read_body

_STATES: dict[str, Callable[[Alarm], bool]] = {
    "attention": lambda alarm: alarm.needs_attention,
    "active": lambda alarm: alarm.active,
    "cleared": lambda alarm: not alarm.active,
    "shelved": lambda alarm: alarm.shelved,
    "all": lambda alarm: True,
}

router = APIRouter(prefix="/v1/alarms", tags=["alarms"])
AlarmId = Annotated[int, Path(ge=0, le=LARGEST_ID)]


class AlarmList(BaseModel):
    """The alarms that match a query."""

    alarms: list[ShownAlarm]
    total: int = Field(description="How many match, whatever the limit.")


class Action(BaseModel):
    """Who acts on an alarm, and why."""

    model_config = ConfigDict(extra="forbid", strict=True)

    by: str | None = Field(None, max_length=100, description="Who acts. A token's name takes its place.")
    comment: str | None = Field(None, max_length=1000)


class Shelving(Action):
    """Who shelves an alarm, why, and for how many seconds."""

    seconds: float = Field(3600, gt=0, le=30 * 86400, allow_inf_nan=False)


Body = TypeVar("Body", bound=Action)


def _optional_body(shape: type[Action]) -> dict[str, Any]:
    """Describe a body for OpenAPI, which cannot see one that the route reads itself."""
    content = {"application/json": {"schema": shape.model_json_schema()}}
    return {"requestBody": {"required": False, "content": content}}


async def _read_action(request: Request, shape: type[Body]) -> Body:
    """Read an action from the body, which may be empty. The name of the caller's token replaces `by`."""
    body = (await read_body(request, JSON_BODY_LIMIT)).removeprefix(b"\xef\xbb\xbf").strip()
    try:
        action = shape.model_validate_json(b"{}" if body in (b"", b"null") else body)
    except ValidationError as error:
        raise invalid(error.errors()) from None
    action.by = getattr(request.state, "identity", None) or action.by
    return action


async def _shown(node: TheNode, alarm: Alarm) -> ShownAlarm:
    return (await with_present(node, [alarm]))[0]


@router.get("")
async def list_alarms(
    node: TheNode,
    state: Literal["attention", "active", "cleared", "shelved", "all"] = "attention",
    stream: str = "",
    kind: Kind | None = None,
    acknowledged: bool | None = None,
    order: Literal["newest", "urgency"] = "newest",
    before: Annotated[int | None, Query(ge=0, le=LARGEST_ID, description="The last id already seen.")] = None,
    limit: Annotated[int, Query(ge=1, le=100_000)] = 10_000,
) -> AlarmList:
    """By default those that need attention: not shelved, and active or unacknowledged.

    The order `urgency` puts unacknowledged ones first, and then goes by priority.
    """
    await node.committer.flush()
    alarms = [
        alarm
        for _, alarm in sorted((await node.alarms.current()).alarms.items(), reverse=True)
        if _STATES[state](alarm)
        and stream in ("", alarm.stream)
        and kind in (None, alarm.kind)
        and acknowledged in (None, alarm.acknowledged)
        and (before is None or alarm.id < before)
    ]
    if order == "urgency":
        alarms.sort(key=lambda alarm: alarm.urgency)
    return AlarmList(alarms=await with_present(node, alarms[:limit]), total=len(alarms))


@router.get("/{id}")
async def get_alarm(id: AlarmId, node: TheNode) -> ShownAlarm:
    return await _shown(node, await node.alarms.get(id))


@router.post("/{id}/acknowledge", openapi_extra=_optional_body(Action))
async def acknowledge_alarm(id: AlarmId, request: Request, node: TheNode) -> ShownAlarm:
    """Say that someone has seen it. The first acknowledgement stands, until the alarm escalates."""
    action = await _read_action(request, Action)
    return await _shown(node, await node.alarms.acknowledge(id, action.by, action.comment))


@router.post("/{id}/shelve", openapi_extra=_optional_body(Shelving))
async def shelve_alarm(id: AlarmId, request: Request, node: TheNode) -> ShownAlarm:
    """Set it aside for a time, even if it clears and comes back."""
    action = await _read_action(request, Shelving)
    return await _shown(node, await node.alarms.shelve(id, action.by, action.comment, action.seconds))


@router.post("/{id}/unshelve", openapi_extra=_optional_body(Action))
async def unshelve_alarm(id: AlarmId, request: Request, node: TheNode) -> ShownAlarm:
    """End its time on the shelf now."""
    action = await _read_action(request, Action)
    return await _shown(node, await node.alarms.unshelve(id, action.by, action.comment))
