"""What the pictures share. None uses pyplot, which keeps global state."""

import io
import math
import threading
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from faultwave.arrays import Floats
from kernels_offline.analysis.sweep import Trial

# Told apart by colour-blind readers; the dashes tell them apart in grey print.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#222222", "#e69f00", "#56b4e9")
_DASHES: tuple[tuple[float, ...], ...] = ((), (5, 1.5), (2, 0.8), (6, 1, 1.5, 1))
# Matplotlib's caches of fonts and text layouts are shared by all figures.
_RENDERING = threading.Lock()


def pen(index: int) -> tuple[str, tuple[float, ...]]:
    """The colour and dashes of a picture's index-th curve."""
    return _COLOURS[index % len(_COLOURS)], _DASHES[index % len(_DASHES)]


def draw_curve(panel: Axes, x: Floats, y: Floats, index: int, marker: str = "") -> Line2D:
    """Draw the index-th curve of a panel, thinned and in its own colour and dashes."""
    colour, dashes = pen(index)
    style = (0, dashes) if dashes else "-"
    return panel.plot(*thinned(x, y), color=colour, linestyle=style, linewidth=1.3, marker=marker, ms=3.5)[0]


def thinned(x: Floats, y: Floats, bins: int = 600) -> tuple[Floats, Floats]:
    """Keep only the ends of a curve and the extremes of each bin, so that no peak is lost."""
    if len(y) <= 2 * bins:
        return x, y
    width = math.ceil(len(y) / bins)
    rows = np.pad(y, (0, -len(y) % width), mode="edge").reshape(-1, width)
    starts = np.arange(len(rows)) * width
    keep = np.unique([0, len(y) - 1, *(starts + rows.argmin(axis=1)), *(starts + rows.argmax(axis=1))])
    return x[keep], y[keep]


def tidy(panel: Axes) -> None:
    """Give a panel the common style of frame, grid and ticks."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.9", linewidth=0.6)
    for axis in (panel.xaxis, panel.yaxis):
        if axis.get_scale() == "log":
            low, high = axis.get_view_interval()
            subs = (1,) if axis is panel.xaxis or high > 1000 * low else (1, 2, 5)
            axis.set_major_locator(LogLocator(subs=subs, numticks=8))
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_locator(NullLocator())


def render(figure: Figure, kind: str) -> bytes:
    """Return the figure as the bytes of a file in the format `kind`, such as "png"."""
    stream = io.BytesIO()
    with _RENDERING:
        figure.savefig(stream, format=kind)
    return stream.getvalue()


def draw_thresholds(panel: Axes, trials: Sequence[Trial], targets: Mapping[str, float]) -> None:
    """A curve for each estimate, with a gap where the design was refused or the threshold is 0."""
    windows = np.array([trial.window for trial in trials])
    legend = {}
    for index, estimate in enumerate(next((trial.estimates for trial in trials if trial.estimates), ())):
        values = np.array([trial.thresholds.get(estimate.name) or np.nan for trial in trials])
        label = f"{estimate.name} ({estimate.unit})" if estimate.unit else estimate.name
        silent = ": no alarm" if np.isnan(values).all() else ""
        legend[draw_curve(panel, windows, values, index, "o")] = label + silent
        if not silent:
            panel.set_yscale("log")
    for level in sorted(set(targets.values()), reverse=True):
        names = ", ".join(name for name, wanted in targets.items() if wanted == level)
        legend[panel.axhline(level, color="0.3", linewidth=0.8)] = f"target {level:g}: {names}"
    if refused := [trial.window for trial in trials if trial.refused]:
        across = panel.get_xaxis_transform()
        legend[panel.plot(refused, [0.03] * len(refused), "kx", transform=across)[0]] = "refused"
    # Labels are set afterwards: Matplotlib would read $ as mathematics, and may drop one that starts with _.
    texts = panel.legend(list(legend), ["-"] * len(legend), framealpha=0.9, loc="upper right").get_texts()
    for text, label in zip(texts, legend.values(), strict=True):
        text.set(text=label, parse_math=False)
    panel.set(xlabel="window T (s)", ylabel="threshold")
    tidy(panel)


def sweep_figure(
    name: str, trials: Sequence[Trial], targets: Mapping[str, float], shortest: Trial | None
) -> Figure:
    """Draw the thresholds against the window, with the targets and the shortest window found."""
    figure = Figure(figsize=(8, 4.8), dpi=130, layout="constrained")
    panel = figure.subplots()
    shown = {trial.window: trial for trial in (*trials, *([shortest] if shortest else []))}
    draw_thresholds(panel, [shown[window] for window in sorted(shown)], targets)
    notes = [name]
    if shortest:
        panel.axvline(shortest.window, color="0.2", linewidth=0.8)
        notes.append(f"target reached at {shortest.window:g} s")
    if too_long := [trial for trial in trials if not (trial.refused or trial.isolates)]:
        left, right = panel.get_xlim()
        panel.axvspan(max(left, too_long[0].longest), right, color="0.93", zorder=0)
        panel.set_xlim(left, right)
        notes.append("shaded: too long to isolate")
    panel.set_title("; ".join(notes), parse_math=False, loc="left")
    return figure
