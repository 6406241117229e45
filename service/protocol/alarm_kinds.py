"""The kinds of alarm. An event raises the alarm of its own kind.

To add a kind, add an entry to `ALARM_KINDS`. The alarm list, its filters, the recordings, the notifications,
the metrics and the dashboard follow from it.
"""

from collections.abc import Callable
from dataclasses import dataclass

from faultwave.kernels.signals import Priority
from service.protocol.wording import amount, figure, place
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
    priority: Priority = "medium"  # unless the model gives its fault another
    recorded: bool = True  # the samples around its event are kept


def _context(event: Document) -> Document:
    """What the model said of an event's fault. Events that an earlier release stored have nothing."""
    context: Document = event.get("context", {})
    return {"units": {}, **context}


def _size(event: Document, key: str = "estimate") -> str:
    context = _context(event)
    return amount(event[key], context["units"].get(event["name"], ""), 2 if context.get("leak") else 3)


def _suspicion(event: Document) -> str:
    if _context(event).get("leak"):
        return f"Leak suspected on {event['stream']}. It is not yet confirmed."
    return f"Fault suspected on {event['stream']}. Which part has it is not yet known."


def _confirmation(event: Document) -> str:
    context = _context(event)
    leak = context.get("leak") and event["estimate"] > 0
    subject = "Leak" if leak else f"Fault {event['name']}"
    if event["kind"] == "escalated":
        text = f"{subject} on {event['stream']} has grown from {_size(event, 'previous')} to {_size(event)}"
    else:
        text = f"{subject} confirmed on {event['stream']}: {_size(event)}"
    if leak and event["estimate"] <= context.get("flow", 0):
        text += f" ({figure(100 * event['estimate'] / context['flow'])}% of flow)"
    elif not leak:
        text += f" (threshold {_size(event, 'threshold')})"
    text += _ratios(event) + _loss(event)
    description = "" if leak else context.get("description", "").strip().rstrip(".")
    return f"{text}. {description}." if description else f"{text}."


def _ratios(event: Document) -> str:
    """The place of an event's fault, and any other ratios that belong to it."""
    context, text = _context(event), ""
    for name, ratio in event.get("ratios", {}).items():
        unit = context["units"].get(name)
        if name == "position" and unit == "m":
            text += f" {place(ratio, context.get('length', ratio['high']))}"
        elif unit is not None:
            low, high = figure(ratio["low"], 3), figure(ratio["high"], 3)
            text += f", {name} {amount(ratio['value'], unit, 3)} ({low} to {high})"
    return text


def _loss(event: Document) -> str:
    context, volume = _context(event), event.get("totals", {}).get("lost_volume")
    if volume is None or "since" not in context:
        return ""
    return f", {amount(volume, context['units']['lost_volume'])} lost since {context['since']}"


def _disagreement(event: Document) -> str:
    excess = _size(event | {"estimate": abs(event["estimate"])})
    return (
        f"The meters of {event['stream']} disagree: more flow comes out than goes in, by {excess}. "
        "This is no leak, but it can hide one."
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
        "Fault suspected",
        _suspicion,
        ended_by=("isolated", "cleared"),
    ),
    "isolated": AlarmKind("Fault confirmed", _confirmation, ended_by=("cleared",), priority="high"),
    "disagreement": AlarmKind("Meters disagree", _disagreement, ended_by=("agreement",), priority="low"),
    "blind": AlarmKind("Not monitored", _blindness, ended_by=("ready",)),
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
        "wrong. Check the producer's sampling rate and its network.".format_map,
        ended_by=("on_pace",),
    ),
    "spliced": AlarmKind(
        "Samples lost",
        "{stream} lost about {missing:.1f} s of samples in an outage. Its producer does not number them, so "
        "those before and after were joined. Do not trust the estimates and alarms just after sample "
        "{outage_seq}.".format_map,
        ended_by=("continuous",),
        priority="low",
    ),
    "overloaded": AlarmKind(
        "Service overloaded",
        "The service cannot keep up with {stream}: its samples have waited {delay:.0f} s, so its estimates "
        "and alarms come late. Check the load on the service's processor and disk.".format_map,
        ended_by=("caught_up",),
        recorded=False,  # that would add to the load, and the samples are not at fault
    ),
}
# The events around which samples are kept.
RECORDED_EVENTS = frozenset({"escalated", *(name for name, kind in ALARM_KINDS.items() if kind.recorded)})
