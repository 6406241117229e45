"""One line's days through both methods, after each kind of calibration."""

import math
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.leaks.balance import VolumeBalance
from benchmarks.leaks.lines import STEADY_START, Line, marching_model
from faultwave import FaultwaveError, Monitor
from faultwave.arrays import Floats
from faultwave.kernels.pipe import CHANNELS
from kernels_offline import calibrate, design

CALIBRATIONS = ("whole", "steady")  # of day 1: all of it, or only its steady start
FALSE_EVENTS = ("detected", "isolated", "disagreement")
# Size and place are judged this many periods after the onset, or after the detection if that is later.
_AFTER_ONSET, _AFTER_DETECTION = 1.5, 0.5


@dataclass(eq=False)
class Outcome:
    """What one method made of one line. What it did not find is NaN, and places are shares of the length."""

    line: Line
    # By kind, the times of the false events on day 1, on day 2, and on the leak's day before the onset.
    false: dict[str, list[list[float]]] = field(default_factory=dict)
    delay: float = math.nan  # seconds
    size_error: float = math.nan  # as a share of the true flow
    place_error: float = math.nan
    width: float = math.nan  # of the place's interval
    outside: float = math.nan  # how far the leak is outside that interval
    ever_outside: float = math.nan  # the same at its worst, from the detection to the end of the day
    detections: int = 0  # from the onset on
    refusal: str = ""


def try_marching(line: Line, days: Floats, calibration: str, folder: Path) -> Outcome:
    outcome, recording = Outcome(line), folder / "healthy.csv"
    write_day(_healthy(line, days, calibration)[:, :5], recording)
    try:
        kernels = design(calibrate(line.sheet, recording).model)
    except FaultwaveError as error:
        outcome.refusal = str(error)
        return outcome
    results = [Monitor(kernels).push(np.ascontiguousarray(day[:, 1:5])) for day in days]
    times = {
        kind: [[event["t"] for event in each.events if event["kind"] == kind] for each in results]
        for kind in FALSE_EVENTS
    }
    if (judged := _score(outcome, days[2], times, results[2].estimates[:, 0])) is not None:
        found = round((line.leak["onset"] + outcome.delay) / line.truth.step)
        place, low, high = (results[2].ratios[:, 0].T - line.leak["position"]) / line.truth.pipe.length
        outside = np.maximum(np.maximum(low, -high), 0)
        outcome.place_error, outcome.width = abs(place[judged]), (high - low)[judged]
        outcome.outside, outcome.ever_outside = outside[judged], np.fmax.reduce(outside[found:])
    return outcome


def try_balance(line: Line, days: Floats, calibration: str) -> Outcome:
    balance = VolumeBalance(marching_model(line.sheet), _healthy(line, days, calibration)[:, 1:5])
    watched, outcome, starts = [balance.watch(day[:, 1:5]) for day in days], Outcome(line), []
    for day, (alarm, _), onset in zip(days, watched, (np.inf, np.inf, line.leak["onset"]), strict=True):
        t = day[alarm, 0]
        # Alarms within a period are one. A false alarm that is still up at the onset counts as finding the
        # leak.
        new = (np.diff(t, prepend=-np.inf) > line.period) | np.diff(t >= onset, prepend=False)
        starts.append(t[new].tolist())
    _score(outcome, days[2], {"detected": starts}, watched[2][1])
    return outcome


def write_day(day: Floats, path: Path) -> None:
    header = ",".join(["t", *CHANNELS, "leak_true"][: day.shape[1]])
    np.savetxt(path, day, fmt="%.9g", delimiter=",", header=header, comments="")


def _healthy(line: Line, days: Floats, calibration: str) -> Floats:
    return np.asarray(
        days[0] if calibration == "whole" else days[0][days[0, :, 0] <= STEADY_START * line.period]
    )


def _score(outcome: Outcome, day: Floats, times: dict[str, list[list[float]]], sizes: Floats) -> int | None:
    """Fill in the false events, the delay and the size's error.

    Return the sample at which a leak is judged.
    """
    line, onset = outcome.line, outcome.line.leak["onset"]
    outcome.false = {
        kind: [one, two, [t for t in last if t < onset]] for kind, (one, two, last) in times.items()
    }
    found = [t for t in times["detected"][2] if t >= onset]
    if not found:
        return None
    outcome.delay, outcome.detections = found[0] - onset, len(found)
    at = max(onset + _AFTER_ONSET * line.period, found[0] + _AFTER_DETECTION * line.period)
    judged = min(round(at / line.truth.step), len(day) - 1)
    # The leak's flow moves with the pressure, so the truth is its mean over the last period.
    truth = day[judged - round(line.period / line.truth.step) : judged + 1, 5].mean()
    outcome.size_error = abs(sizes[judged] / truth - 1) if truth else math.nan
    return judged
