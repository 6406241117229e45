"""The report's charts. Names stay out of the pictures: the page sets them, as text in any script."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from faultwave.arrays import Floats
from kernels_offline.analysis.drawing import draw_curve, pen, render, tidy

_MOST_CURVES = 14
_DECADES = 5
# Matplotlib overflows in laying out an axis that is much longer.
_TALLEST = 1e150


@dataclass(frozen=True)
class Chart:
    """A picture that is ready to embed in the report, with what its legend must say."""

    title: str
    source: str  # a data: address
    legend: list[tuple[str, str, str]]  # name, colour and SVG dashes
    left_out: int  # curves


def chart(title: str, names: Sequence[str], x: Floats, curves: Floats, *, gains: bool = False) -> Chart:
    """The (points, signals) curves against time or, if they are `gains`, against frequency."""
    shown = np.nan_to_num(curves[:, :_MOST_CURVES]).clip(-_TALLEST, _TALLEST)
    panel = Figure(figsize=(4.2, 2.6)).add_axes((0.15, 0.18, 0.82, 0.74))
    if gains:
        top = max(float(shown.max()), 1 / _TALLEST)
        panel.set(xscale="log", yscale="log", ylim=(top / 10**_DECADES, 2 * top))
        shown = shown.clip(top / 10 ** (_DECADES + 1))
    else:
        panel.ticklabel_format(scilimits=(-3, 4))
    for index, curve in enumerate(shown.T):
        draw_curve(panel, x.clip(max=_TALLEST), curve, index)
    panel.set_xlabel("frequency (rad/s)" if gains else "time (s)")
    panel.margins(x=0.01)
    return _finished(title, names, panel)


def flow_chart(title: str, names: Sequence[str], x: Floats, shares: Floats, *, leaks: bool = False) -> Chart:
    """The (points, signals) shares of the flow against time. `leaks` are marked, on a logarithmic time."""
    panel = Figure(figsize=(5.6, 3.2)).add_axes((0.13, 0.16, 0.84, 0.8))
    panel.set(xscale="log" if leaks else "linear", yscale="log", ylabel="% of the rated flow")
    panel.set_xlabel("time to detect (s)" if leaks else "time (s)")
    percents = np.nan_to_num(100 * shares).clip(1e-9, 1e9)
    for index, curve in enumerate(percents.T):
        draw_curve(panel, x, curve, index, "o" if leaks else "")
    panel.set_ylim(percents.min() / 2, percents.max() * 2)
    if leaks:
        panel.set_xlim(x.min() / 2, x.max() * 2)
    return _finished(title, names, panel, x if leaks else None)


def _finished(title: str, names: Sequence[str], panel: Axes, ticks: Floats | None = None) -> Chart:
    tidy(panel)
    if ticks is not None:
        panel.set_xticks(ticks, [f"{tick:.0f}" if tick >= 10 else f"{tick:.2g}" for tick in ticks])
    figure = cast(Figure, panel.figure)
    legend = [
        (name, pen(index)[0], " ".join(f"{2 * length:g}" for length in pen(index)[1]) or "none")
        for index, name in enumerate(names[:_MOST_CURVES])
    ]
    source = "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()
    return Chart(title, source, legend, len(names) - len(legend))
