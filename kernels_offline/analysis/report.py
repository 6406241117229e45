"""One self-contained HTML page about a design."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import jinja2
import msgspec
import numpy as np

from faultwave import Kernels
from faultwave.arrays import Floats
from kernels_offline.analysis import performance
from kernels_offline.analysis.charts import Chart, chart, flow_chart
from kernels_offline.analysis.pipeline import SAMPLE_FALL, PipelineAnalysis
from kernels_offline.analysis.tolerances import ToleranceCosts
from kernels_offline.rounding import figure
from kernels_offline.synthesis.thresholds import trapezoid

_MOST_CHARTED = 16  # estimates
# An uploaded kernel file may hold anything under `design`. A fact of another type counts as missing.
_FACTS: dict[str, Any] = {
    "planner": str,
    "solver": str,
    "T0": float,
    "residual": float,
    "residual_limit": float,
    "checked_up_to": float,
    "faults": list[str],
    "warnings": list[str],
    "bounded_parts": dict[str, list[float]],
    "noise_parts": dict[str, list[float]],
}


@dataclass(frozen=True)
class ThresholdShare:
    """One disturbance, noise or floor, and its share of a threshold."""

    name: str
    kind: str
    size: float
    share: float  # of the designed threshold


def report_html(kernels: Kernels, costs: ToleranceCosts | None = None) -> str:
    """The page needs no network and no script. What the kernels lack is left out, and the page says so.

    The `costs` of a linear model's tolerances take the model to work out, so the caller brings them.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("kernels_offline.analysis", "pages"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters |= {"number": lambda value: f"{value:.4g}", "figure": figure}
    facts = _facts(kernels)
    with np.errstate(all="ignore"):
        content = _marching_content(kernels) if kernels.marching else _fir_content(kernels, facts)
    page = environment.get_template(f"{kernels.estimator}.html")
    return page.render(kernels=kernels, facts=facts, **{"costs": costs, **content})


def _marching_content(kernels: Kernels) -> dict[str, Any]:
    line = PipelineAnalysis(kernels)
    windows, (times, thresholds) = line.windows(), line.sample_transient()
    seconds, leaks = np.array([(each.seconds, each.smallest_leak / line.rated_flow) for each in windows]).T
    names = [f"{each.window:g} s window" for each in windows]
    return {
        "line": line,
        "windows": windows,
        "costs": line.costs(),
        "fall": SAMPLE_FALL,
        "peaks": thresholds.max(axis=0).tolist(),
        "leaks": flow_chart(
            "The smallest leak against time", ["Steady flow"], seconds, leaks[:, None], leaks=True
        ),
        "transient": flow_chart("Thresholds while a pump slows", names, times, thresholds / line.rated_flow),
    }


def _fir_content(kernels: Kernels, facts: dict[str, Any]) -> dict[str, Any]:
    rows = [
        {
            "estimate": estimate,
            "threshold": float(kernels.thresholds[index]),
            "designed": performance.designed_threshold(kernels, index),
            "promise": performance.promise(kernels, index),
            "causes": list(_causes(kernels, facts, index)),
        }
        for index, estimate in enumerate(kernels.estimates)
    ]
    return {
        "rows": rows,
        "charts": _charts(kernels, facts),
        "uncharted": max(0, len(rows) - _MOST_CHARTED),
        "isolates": kernels.window <= performance.longest_isolating_window(kernels),
    }


def _facts(kernels: Kernels) -> dict[str, Any]:
    facts = {}
    for key, kind in _FACTS.items():
        try:
            facts[key] = msgspec.convert(kernels.design.get(key), kind)
        except msgspec.ValidationError:
            facts[key] = None
    return facts


def _causes(kernels: Kernels, facts: dict[str, Any], index: int) -> Iterator[ThresholdShare]:
    """The shares add up to 1. Noises add in squares, and a floor has what it adds to the rest."""
    estimate, whole = kernels.estimates[index], performance.designed_threshold(kernels, index)

    def parts(key: str, together: str, total: float) -> dict[str, float]:
        given = facts[key] or {}
        if not total:
            return {}
        if given and all(len(sizes) == len(kernels.estimates) for sizes in given.values()):
            return {name: sizes[index] for name, sizes in given.items()}
        return {together: total}

    for name, size in parts("bounded_parts", "All bounded disturbances", estimate.bounded).items():
        yield ThresholdShare(name, "guaranteed", size, size / whole)
    for name, size in parts("noise_parts", "All noise", estimate.noise).items():
        yield ThresholdShare(name, "statistical", size, size / estimate.noise * size / whole)
    if estimate.floor:
        yield ThresholdShare(
            "Floor", "empirical", estimate.floor, 1 - (estimate.bounded + estimate.noise) / whole
        )


def _charts(kernels: Kernels, facts: dict[str, Any]) -> dict[str, list[Chart]]:
    """For each of the page's sections, a chart for each estimate."""
    step, tau = kernels.step, kernels.tau
    weights = trapezoid(np.ones((len(tau), 1)), step)
    sections: dict[str, list[Chart]] = {}

    def add(section: str, title: str, names: Sequence[str], taps: Floats) -> None:
        frequencies, gains = performance.frequency_response(taps, step)
        sections.setdefault(section, []).append(chart(title, names, frequencies, gains, gains=True))

    for index, name in enumerate(kernels.estimate_names[:_MOST_CHARTED]):
        taps = kernels.taps[:, :, index]
        sections.setdefault("kernels", []).append(chart(name, kernels.channel_names, tau, taps / weights))
        add("channel_gains", name, kernels.channel_names, taps)
        for noun, array, given in (
            ("fault", kernels.M_E, facts["faults"]),
            ("disturbance", kernels.M_G, kernels.disturbances),
        ):
            if array is None or not array.shape[1]:
                continue
            kernel, count = array[:, :, index], array.shape[1]
            names = given if len(given or ()) == count else [f"{noun} {k + 1}" for k in range(count)]
            curves = performance.step_response(kernel, step) if noun == "fault" else kernel
            sections.setdefault(f"{noun}_times", []).append(chart(name, names, tau, curves))
            add(f"{noun}_gains", name, names, kernel * weights)
    return sections
