"""One alarm, as operators and other systems see it."""

from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from service.storage.interface import Document

Kind: TypeAlias = Literal["detected", "isolated", "stale", "blind", "disagreement"]
_BLINDNESS = {
    "missing": "samples are missing",
    "range": "samples are out of range",
    "restart": "the service restarted",
    "kernels changed": "its kernels changed",
}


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
    return Alarm(**common, name=event.get("name"), summary=_summary(event), details=details)


def _summary(event: Document) -> str:
    stream = event["stream"]
    match event["kind"]:
        case "detected":
            return f"There is a fault in {stream}. Which part has it is not yet known."
        case "isolated":
            return (
                f"The fault {event['name']} is confirmed in {stream}: its estimate is "
                f"{event['estimate']:.4g}, against a threshold of {event['threshold']:.4g}."
            )
        case "disagreement":
            return (
                f"The meters of {stream} disagree: more flow comes out than goes in. The estimate of "
                f"{event['name']} is {event['estimate']:.4g}, against a threshold of "
                f"{event['threshold']:.4g}. This is no leak, but it can hide one."
            )
        case "stale":
            return f"{stream} is not being monitored: its producer has fallen silent."
    channels = f" ({', '.join(event['channels'])})" if event.get("channels") else ""
    return f"{stream} is not being monitored: {_BLINDNESS.get(event['cause'], event['cause'])}{channels}."
