"""What an event must carry so that its alarm can be put in words.

Alarms follow from the stored events alone, and a model may change or go. So an event about a fault keeps,
as its `context`, what the model said of that fault and what the plant was doing.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta

from faultwave import Kernels
from faultwave.kernels.signals import Estimate
from service.storage.interface import Block, Document

_LEAK, _INFLOW = "leak", "Q_in"  # their names in every pipeline's model
_DATED_AFTER = timedelta(hours=12)  # an earlier onset is given with its date


def with_context(event: Document, kernels: Kernels, blocks: Sequence[Block]) -> Document:
    """A stamped event with its `context`, if it is about a fault. `blocks` are the latest samples."""
    if event["kind"] == "detected":
        return event | {"context": _of_suspicion(kernels)}
    if event["kind"] not in ("isolated", "escalated", "disagreement"):
        return event
    estimate = kernels.estimates[kernels.estimate_names.index(event["name"])]
    ratios = [ratio for ratio in kernels.ratios if ratio.denominator == estimate.name]
    names = estimate.name, *(ratio.name for ratio in ratios), *kernels.total_names
    context = {
        "description": estimate.description,
        "units": {name: kernels.units[name] for name in names},
        "length": next((each.limits[1] for each in ratios if each.name == "position" and each.limits), None),
    }
    if event["kind"] != "disagreement":  # which is no leak, so the leak's advice would mislead
        context |= {"priority": estimate.priority, "advice": estimate.advice}
    if _is_leak(estimate, kernels):
        context |= {"leak": True, "flow": _inflow(event["seq"], kernels, blocks), "since": _since(event)}
    return event | {"context": {key: value for key, value in context.items() if value}}


def _of_suspicion(kernels: Kernels) -> Document:
    """Any fault that alarms may be the cause, so a suspicion is of low priority only if they all are."""
    alarming = [each for each in kernels.estimates if each.alarm]
    context: Document = {}
    if all(_is_leak(each, kernels) for each in alarming):
        context["leak"] = True
    if all(each.priority == "low" for each in alarming):
        context["priority"] = "low"
    return context


def _is_leak(estimate: Estimate, kernels: Kernels) -> bool:
    return estimate.name == _LEAK and _INFLOW in kernels.channel_names


def _inflow(seq: int, kernels: Kernels, blocks: Sequence[Block]) -> float | None:
    """The flow into a pipeline at a sample, in the unit of its leak, if that is known."""
    index = kernels.channel_names.index(_INFLOW)
    channel = kernels.channels[index]
    # Without an offset, a linear model's channel holds only the departure from the steady flow.
    if channel.unit != kernels.units[_LEAK] or not (kernels.marching or kernels.offsets[index]):
        return None
    lowest, highest = channel.range or (-1e300, 1e300)
    for block in reversed(blocks):
        if block.seq <= seq < block.end:
            flow = float(block.samples[seq - block.seq, index])
            return abs(flow) if lowest <= flow <= highest else None
    return None


def _since(event: Document) -> str | None:
    """When a leak began, by the plant's clock if readings carry it, and in the service's time zone."""
    if (seconds := event.get("totals", {}).get("leak_duration")) is None:
        return None
    duration = timedelta(seconds=seconds)
    onset = (datetime.fromisoformat(event.get("sample_time") or event["time"]) - duration).astimezone()
    return onset.strftime("%Y-%m-%d %H:%M %Z" if duration > _DATED_AFTER else "%H:%M %Z")
