"""The kinds of alarm. An event raises the alarm of its own kind.

To add a kind, add an entry to `ALARM_KINDS`. The alarm list, its filters, the recordings, the notifications,
the metrics and the dashboard follow from it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from service.storage.interface import Document

_BLINDNESS = {
    "missing": "samples are missing",
    "range": "samples are out of range",
    "frozen": "readings are frozen or hold no value, so check the instruments",
    "restart": "the service restarted",
    "kernels changed": "its kernels changed",
}
_SILENCE = {
    "never fed": "it has never had a sample",
    "readings refused": "its readings are being refused, and its status says why",
    "readings make no rows": "readings come, but their times stand still, or too few of its tags report",
}


@dataclass(frozen=True)
class AlarmKind:
    """How alarms of one kind read, and which events of their stream end them."""

    headline: str
    summary: Callable[[Document], str]  # of the event that raises it
    ended_by: tuple[str, ...]
    severity: Literal["warning", "critical"] = "warning"
    recorded: bool = True  # the samples around its event are kept


def _size(event: Document) -> str:
    return f"{event['estimate']:.4g}, against a threshold of {event['threshold']:.4g}"


def _confirmation(event: Document) -> str:
    fault = f"The fault {event['name']}"
    if event["kind"] == "escalated":
        return (
            f"{fault} in {event['stream']} has grown: its estimate has gone from "
            f"{event['previous']:.4g} to {_size(event)}."
        )
    return f"{fault} is confirmed in {event['stream']}: its estimate is {_size(event)}."


def _disagreement(event: Document) -> str:
    return (
        f"The meters of {event['stream']} disagree: more flow comes out than goes in. The estimate of "
        f"{event['name']} is {_size(event)}. This is no leak, but it can hide one."
    )


def _blindness(event: Document) -> str:
    cause = _BLINDNESS.get(event["cause"], event["cause"])
    channels = f" ({', '.join(event['channels'])})" if event.get("channels") else ""
    return f"{event['stream']} is not being monitored: {cause}{channels}."


def _silence(event: Document) -> str:
    cause = _SILENCE.get(event.get("cause", ""), "its producer has fallen silent")
    return f"{event['stream']} is not being monitored: {cause}."


ALARM_KINDS = {
    "detected": AlarmKind(
        "Fault detected",
        "There is a fault in {stream}. Which part has it is not yet known.".format_map,
        ended_by=("isolated", "cleared"),
    ),
    "isolated": AlarmKind("Fault confirmed", _confirmation, ended_by=("cleared",), severity="critical"),
    "disagreement": AlarmKind("Meters disagree", _disagreement, ended_by=("agreement",)),
    "blind": AlarmKind("Blind", _blindness, ended_by=("ready",)),
    "stale": AlarmKind("No samples", _silence, ended_by=("resumed",)),
    "seq_conflict": AlarmKind(
        "Samples refused",
        "{stream} is refusing samples: its producer sent sample number {sent_seq}, but the stream has "
        "gone on to {seq}, and the values are no repeat. The producer may have restarted its count, or "
        "once sent a number far ahead. Have it go on from the stream's number.".format_map,
        ended_by=("seq_resolved",),
    ),
    "slow": AlarmKind(
        "Too few samples",
        "{stream} gets only {rate:.0%} of the samples that its model needs, so its estimates are late or "
        "wrong. Check the producer's sampling rate, its network, and the service's load.".format_map,
        ended_by=("on_pace",),
    ),
    "spliced": AlarmKind(
        "Samples lost",
        "{stream} lost about {missing:.1f} s of samples in an outage. Its producer does not number them, so "
        "those before and after were joined. Do not trust the estimates and alarms just after sample "
        "{outage_seq}.".format_map,
        ended_by=("continuous",),
    ),
}
# The events around which samples are kept.
RECORDED_EVENTS = frozenset({"escalated", *(name for name, kind in ALARM_KINDS.items() if kind.recorded)})
