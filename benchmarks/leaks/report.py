"""The benchmark's table, and its worst cases."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise

import numpy as np

from benchmarks.leaks.lines import DAY
from benchmarks.leaks.trial import FALSE_EVENTS, Outcome

_SIZES = (0.002, 0.005, 0.01, 0.03, 0.1)  # shares of the rated flow
_DAYS = ("day 1", "day 2", "the leak's day before its onset")


def print_table(columns: Mapping[str, Sequence[Outcome]]) -> None:
    """As Markdown, with a column for each method and calibration."""
    cells = [dict(_figures(each)) for each in columns.values()]
    print(f"| | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
    for row in cells[0]:
        print(f"| {row} | {' | '.join(each.get(row, '') for each in cells)} |")


def _figures(outcomes: Sequence[Outcome]) -> Iterator[tuple[str, str]]:
    ran = [each for each in outcomes if not each.refusal]
    yield "Lines calibrated", f"{len(ran)} of {len(outcomes)}"
    if not ran:
        return
    for kind in (each for each in FALSE_EVENTS if each in ran[0].false):
        for index, day in enumerate(_DAYS):
            counts = [len(each.false[kind][index]) for each in ran]
            seconds = sum(x.line.leak["onset"] if index == 2 else DAY * x.line.period for x in ran)
            rates = f"{np.mean(counts):.3g} a day, {sum(counts) * 86400 / seconds:.3g} in 24 h"
            yield (
                f"False `{kind}`, {day}",
                f"{rates}, on {np.count_nonzero(counts)} lines" if any(counts) else "0",
            )
    for low, high in pairwise(_SIZES):
        group = [each for each in ran if low <= _size(each) < high]
        found, name = [each for each in group if each.detections], f"Leaks of {low:.1%} to {high:.1%}"
        yield f"{name}: found", f"{len(found)} of {len(group)}"
        yield f"{name}: delay in s, median and 90th percentile", _spread([x.delay for x in found], ".0f")
        yield f"{name}: delay in travel times", _spread([_delay(each) for each in found], ".1f")
    found = [each for each in ran if each.detections]
    yield "Leaks detected more than once", str(sum(each.detections > 1 for each in found))
    yield "Size's error", _spread([each.size_error for each in found], ".1%")
    if placed := [each for each in found if not math.isnan(each.outside)]:
        yield "Leaks with a place when judged", f"{len(placed)} of {len(found)}"
        yield "Place's error, of the length", _spread([each.place_error for each in placed], ".1%")
        yield "Interval's width, of the length", _spread([each.width for each in placed], ".1%")
        yield "Interval holds when judged", f"{np.mean([each.outside == 0 for each in placed]):.1%}"
        yield "Interval holds at all times", f"{np.mean([each.ever_outside == 0 for each in placed]):.1%}"


def _size(outcome: Outcome) -> float:
    return outcome.line.leak["size"] / outcome.line.truth.pipe.rated_flow


def _delay(outcome: Outcome) -> float:
    return outcome.delay / outcome.line.truth.pipe.travel_time


def _spread(values: Sequence[float], form: str) -> str:
    known = [each for each in values if not math.isnan(each)]
    return ", ".join(format(each, form) for each in np.quantile(known, [0.5, 0.9])) if known else ""


_BADNESS: dict[str, Callable[[Outcome], float]] = {
    "False events": lambda x: sum(len(times) for days in x.false.values() for times in days),
    "Missed, by size": lambda x: 0 if x.detections or x.refusal else _size(x),
    "Delay in periods, times size": lambda x: x.delay / x.line.period * _size(x),
    "Repeated detections": lambda x: x.detections - 1,
    "Size's error": lambda x: x.size_error,
    "Place's error": lambda x: x.place_error,
    "Outside the interval": lambda x: x.outside,
    "Outside the interval at any time": lambda x: x.ever_outside,
    "Refused": lambda x: bool(x.refusal),
}


def print_worst(title: str, outcomes: Sequence[Outcome], count: int) -> None:
    for name, badness in _BADNESS.items():
        if worst := sorted((x for x in outcomes if badness(x) > 0), key=badness, reverse=True)[:count]:
            print(f"\n{title}. {name}:")
        for each in worst:
            false = [
                f"{kind} on day {day} at {', '.join(f'{t:.0f}' for t in times[:4])} s"
                for kind, days in each.false.items()
                for day, times in enumerate(days, start=1)
                if times and name == "False events"
            ]
            remarks = "; ".join(filter(None, [str(each.line), each.refusal, *false]))
            print(f"  seed {each.line.seed}: {badness(each):.3g} ({remarks})")
