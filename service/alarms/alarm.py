"""One alarm, as operators and other systems see it."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, computed_field

from service.protocol.alarm_kinds import ALARM_KINDS
from service.storage.interface import Document

if TYPE_CHECKING:
    Kind: TypeAlias = str
else:
    Kind = Literal[tuple(ALARM_KINDS)]


class Alarm(BaseModel):
    """A condition of a stream that an operator should know of, and what has been done about it."""

    model_config = ConfigDict(frozen=True)

    id: int = Field(description="That of the event that raised it.")
    stream: str
    kind: Kind
    name: str | None = Field(
        description="The fault that is isolated, or the estimate that shows a disagreement."
    )
    summary: str
    time: str = Field(description="When it was raised.")
    seq: int
    t: float
    details: dict[str, Any] = Field(description="The other fields of its event.")
    active: bool = True
    cleared_at: str | None = None
    ended_by: str | None = Field(default=None, description="The kind of the event that ended it.")
    acknowledged: bool = False
    acknowledged_by: str | None = None
    acknowledged_at: str | None = None
    acknowledged_comment: str | None = None
    shelved: bool = False
    shelved_by: str | None = None
    shelved_at: str | None = None
    shelved_until: str | None = None
    shelved_comment: str | None = None
    suppressed: bool = Field(default=False, description="It has been shelved ever since it was raised.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def headline(self) -> str:
        """Its kind in a few plain words."""
        return ALARM_KINDS[self.kind].headline

    @property
    def condition(self) -> tuple[str, str, str | None]:
        """The stream, kind and fault. An alarm that comes back has a new id, but the same condition."""
        return self.stream, self.kind, self.name

    @property
    def needs_attention(self) -> bool:
        """Whether the alarm belongs on the operator's list."""
        if self.shelved or self.suppressed:
            return False
        # A detection that ended in an isolation needs no acknowledgement, since the isolation needs one.
        return self.active or not (self.acknowledged or self.ended_by in ("isolated", "deleted"))


def raised_by(event: Document) -> Alarm:
    """Return the new alarm that an event of one of the alarms' kinds raises."""
    common = {key: event[key] for key in ("id", "stream", "kind", "time", "seq", "t")}
    details = {key: value for key, value in event.items() if key not in common and key != "name"}
    summary = ALARM_KINDS[event["kind"]].summary(event)
    return Alarm(**common, name=event.get("name"), summary=summary, details=details)
