"""The scenarios that suit any pipeline: a working day, with a leak or without."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from kernels_offline.model.model import MarchingModel
from kernels_offline.simulator.line.scenario import LineScenario, build_line_scenario
from kernels_offline.simulator.scenario import ScenarioSource, read_scenario_file

DAYS = ("working-day", "healthy-day")


def choose_line_scenario(
    model: MarchingModel, source: ScenarioSource | None, actual: MarchingModel | None = None
) -> LineScenario:
    """Read a scenario from a mapping or a file, or take one of the days if no file has that name.

    The instruments and the places of leaks are those of the `actual` line, if it differs from the model.
    """
    line = actual or model
    if isinstance(source, Mapping):
        return build_line_scenario(line, source, "scenario")
    name = DAYS[0] if source is None else os.fspath(source)
    if source is None or (name in DAYS and not Path(name).is_file()):
        day = build_line_scenario(line, _working_day(model) | {"seed": DAYS.index(name)}, name)
        return day if name == DAYS[0] else day.without_faults()
    return read_scenario_file(name, lambda document: build_line_scenario(line, document, name), DAYS)


def _working_day(model: MarchingModel) -> dict[str, Any]:
    """Steady flow, a slower pump, a throttled valve, a stop with a shut-in, a start, and then a leak."""
    unit = 10 * math.ceil(max(4 * model.pipe.travel_time, model.windows[-1] / 4, 30) / 10)  # seconds

    def moves(*rows: tuple[float, float, float]) -> list[dict[str, float]]:
        return [{"at": at * unit, "over": over * unit, "to": to} for at, over, to in rows]

    return {
        "duration": 24 * unit,
        "pump": {
            "moves": moves(
                (3, 0.2, 0.9), (9, 0.2, 1), (12, 0.5, 0), (15, 0.4, 1), (20, 0.2, 1.05), (22, 0.2, 1)
            )
        },
        "valve": {"moves": moves((5, 0.2, 0.6), (7, 0.3, 1), (12, 0.4, 0), (15.2, 0.4, 1))},
        "leaks": [{"position": "37%", "size": "1%", "onset": 19 * unit}],
    }
