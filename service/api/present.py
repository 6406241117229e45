"""Adds to an active alarm what its stream measures now, wherever in a cluster that stream runs."""

import asyncio
from collections.abc import Sequence

from pydantic import BaseModel, Field

from service.alarms.alarm import Alarm
from service.errors import Refusal, StorageError
from service.node import Node

_TIMEOUT = 2.0  # seconds; the alarms must be listed even if another node does not answer


class Present(BaseModel):
    """The latest figures of the estimate that an alarm names."""

    estimate: float
    threshold: float | None
    ratios: dict[str, dict[str, float]] = Field(description="Such as a leak's position, with its interval.")
    totals: dict[str, float] = Field(description="Such as the volume lost since the onset.")
    units: dict[str, str] = Field(description="By the name of an estimate, a ratio or a total.")


class ShownAlarm(Alarm):
    """An alarm as the routes give it."""

    present: Present | None = Field(
        description="Null unless the alarm is active and has a `name`, and its stream is being monitored."
    )


async def with_present(node: Node, alarms: Sequence[Alarm]) -> list[ShownAlarm]:
    measured = [alarm for alarm in alarms if alarm.active and alarm.name]
    figures = await asyncio.gather(*(_present(node, alarm.stream, alarm.name or "") for alarm in measured))
    by_id = {alarm.id: present for alarm, present in zip(measured, figures, strict=True)}
    return [ShownAlarm(**vars(alarm), present=by_id.get(alarm.id)) for alarm in alarms]


async def _present(node: Node, stream: str, name: str) -> Present | None:
    try:
        async with asyncio.timeout(_TIMEOUT):
            status = await node.placement.status(stream)
        kernels = node.streams.get(stream).kernels
    except (Refusal, StorageError, TimeoutError):
        return None
    estimate = status.estimates.get(name)
    if estimate is None or status.stale:
        return None
    return Present(
        estimate=estimate,
        threshold=(status.present_thresholds or status.thresholds)[name],
        ratios=status.ratios,
        totals=status.totals or {},
        units={each.name: each.unit for each in kernels.estimates}
        | {each.name: each.unit for each in kernels.ratios}
        | {each.name: each.unit for each in kernels.totals},
    )
