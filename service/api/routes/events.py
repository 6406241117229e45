"""The route /v1/events."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from service.api.requests import LARGEST_ID, TheNode

_PAGE = 1000

router = APIRouter(prefix="/v1/events", tags=["events"])


class Event(BaseModel):
    """Something that happened to a stream. Each kind has further fields of its own."""

    model_config = ConfigDict(extra="allow")

    id: int = Field(description="Grows over all streams.")
    stream: str
    time: str = Field(description="When the service saw it.", json_schema_extra={"format": "date-time"})
    kind: str = Field(
        description="`detected`, `isolated`, `escalated`, `cleared`, `blind`, `ready`, `stale`, `resumed`, "
        "`seq_conflict`, `seq_resolved`, `slow`, `on_pace`, `spliced`, `continuous`, "
        "`overloaded`, `caught_up`, "
        "`changed`, `deleted`, `acknowledged`, `shelved` or `unshelved`."
    )
    seq: int
    t: float = Field(description="The stream's time in seconds.")


class EventList(BaseModel):
    """One page of events, oldest first."""

    events: list[Event]


def _unless_empty(default: int) -> BeforeValidator:
    """Read an empty query parameter as its default."""
    return BeforeValidator(lambda text: default if text == "" else text)


@router.get("")
async def list_events(
    node: TheNode,
    stream: str = "",
    after: Annotated[
        int, Query(ge=0, le=LARGEST_ID, description="The last id already seen."), _unless_empty(0)
    ] = 0,
    limit: Annotated[int, Query(ge=1, le=100_000), _unless_empty(_PAGE)] = _PAGE,
) -> EventList:
    """Oldest first. For the next page, give the last `id` as `after`."""
    await node.committer.flush()
    return EventList.model_validate({"events": await node.store.events(after, limit, stream or None)})
