"""One alarm, as operators and other systems see it."""

from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, computed_field

from faultwave.kernels.signals import PRIORITIES, Priority
from service.protocol.alarm_kinds import ALARM_KINDS
from service.storage.interface import Document

if TYPE_CHECKING:
    Kind: TypeAlias = str
else:
    Kind = Literal[tuple(ALARM_KINDS)]
Condition: TypeAlias = tuple[str, str, str | None]


class Repeat(BaseModel):
    """What an alarm keeps of a later one that it counts."""

    model_config = ConfigDict(frozen=True)

    id: int = Field(description="Its latest event that raised or escalated it.")
    time: str
    summary: str
    estimate: float | None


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
    sample_time: str | None = Field(
        default=None,
        description="Only where readings carry times: when the plant was sampled.",
        exclude_if=lambda value: value is None,
    )
    seq: int
    t: float
    details: dict[str, Any] = Field(description="The other fields of its event, or of its latest escalation.")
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
    escalations: int = Field(default=0, description="How often it has asked for a new acknowledgement.")
    escalated_at: str | None = None
    escalated_id: int | None = Field(default=None, description="The event of its latest escalation.")
    repeats: int = Field(
        default=0, description="How often its condition came and went again while it was unacknowledged."
    )
    last_repeat: Repeat | None = None
    largest_repeat: Repeat | None = Field(default=None, description="If one had a larger estimate.")
    repeat_of: int | None = Field(default=None, description="The earlier alarm that counts this one.")

    @computed_field  # type: ignore[prop-decorator]
    @property
    def headline(self) -> str:
        """Its kind in a few plain words."""
        return ALARM_KINDS[self.kind].headline

    @computed_field  # type: ignore[prop-decorator]
    @property
    def priority(self) -> Priority:
        """How soon an operator must respond: as the model says of its fault, or else by its kind."""
        given: Priority | None = self.details.get("context", {}).get("priority")
        return given or ALARM_KINDS[self.kind].priority

    @computed_field  # type: ignore[prop-decorator]
    @property
    def advice(self) -> str | None:
        """What to do, if the model says so for its fault."""
        advice: str | None = self.details.get("context", {}).get("advice")
        return advice

    @property
    def urgency(self) -> tuple[bool, int, bool, int]:
        """Sorts unacknowledged alarms first, then by priority, then the active and the newest."""
        return not self.awaits_acknowledgement, PRIORITIES.index(self.priority), not self.active, -self.id

    @property
    def condition(self) -> Condition:
        """The stream, kind and fault. An alarm that comes back has a new id, but the same condition."""
        return self.stream, self.kind, self.name

    @property
    def latest_id(self) -> int:
        """The id of the last event that raised, escalated or repeated it."""
        return self.last_repeat.id if self.last_repeat else self.escalated_id or self.id

    @property
    def awaits_acknowledgement(self) -> bool:
        """Whether an operator has yet to see it, now or once its shelf has ended."""
        # A detection that ended in an isolation needs no acknowledgement, since the isolation needs one.
        excused = self.suppressed or self.repeat_of is not None or self.ended_by in ("isolated", "deleted")
        return not (self.acknowledged or excused)

    @property
    def needs_attention(self) -> bool:
        """Whether the alarm belongs on the operator's list."""
        return not (self.shelved or self.suppressed) and (self.active or self.awaits_acknowledgement)

    def counting(self, later: "Alarm") -> "Alarm":
        """Return this alarm with a later one of its condition counted as a repeat."""
        repeat = Repeat(
            id=later.latest_id, time=later.time, summary=later.summary, estimate=later.details.get("estimate")
        )
        largest = self.largest_repeat
        if abs(repeat.estimate or 0) > abs(
            (largest.estimate if largest else self.details.get("estimate")) or 0
        ):
            largest = repeat
        return self.model_copy(
            update={"repeats": self.repeats + 1, "last_repeat": repeat, "largest_repeat": largest}
        )


def kind_raised_by(event: Document) -> str | None:
    """Return the kind of alarm that an event raises or escalates, if any."""
    kind = "isolated" if event["kind"] == "escalated" else event["kind"]
    return kind if kind in ALARM_KINDS else None


def raised_by(event: Document) -> Alarm:
    """Return the alarm that an event raises where none of its condition is active."""
    kind = kind_raised_by(event)
    assert kind is not None
    common = {key: event[key] for key in ("id", "stream", "time", "seq", "t")}
    details = {key: value for key, value in event.items() if key not in (*common, "kind", "name")}
    summary = ALARM_KINDS[kind].summary(event)
    common["sample_time"] = event.get("sample_time")  # `details` has it too, as an escalation has its own
    return Alarm(**common, kind=kind, name=event.get("name"), summary=summary, details=details)
