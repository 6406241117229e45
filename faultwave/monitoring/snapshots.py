"""A monitor's state, apart from its window of samples, as plain JSON values."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import asdict
from typing import Any, TypeAlias

import numpy as np

from faultwave.monitoring.judging.escalation import Announced
from faultwave.monitoring.judging.peaks import Peaks
from faultwave.monitoring.judging.verdicts import JudgeState, Track
from faultwave.monitoring.screening.frozen import Runs
from faultwave.monitoring.screening.screen import Screen, ScreenState
from faultwave.monitoring.screening.zeros import Zeros

Snapshot: TypeAlias = dict[str, Any]


def write_screen(screen: Screen) -> Snapshot:
    state = screen.state
    last_good = [None if math.isnan(value) else value for value in state.last_good]
    return {
        **vars(state),
        "last_good": last_good,
        "replaced": list(state.replaced),
        "runs": _write_runs(screen.frozen.runs),
        **({"zeros": asdict(screen.zeros.state), "memory": screen.memory} if screen.zeros else {}),
    }


def read_screen(saved: Snapshot) -> ScreenState:
    last_good = [math.nan if value is None else value for value in saved["last_good"]]
    return ScreenState(
        last_good,
        list(saved["replaced"]),
        saved["good_at"],
        saved["ready_at"],
        saved["cause"],
        list(saved.get("named", ())),
    )


def restore_screen(screen: Screen, saved: Snapshot) -> None:
    screen.state = read_screen(saved)
    screen.frozen.runs = _read_runs(saved.get("runs", {}), screen.frozen.no_runs())
    if screen.zeros and "zeros" in saved:
        screen.zeros.state = Zeros(**deepcopy(saved["zeros"]))


def write_judge(state: JudgeState, names: Sequence[str]) -> Snapshot:
    peaks = state.peaks
    rows = zip(names, state.tracks, peaks.before.tolist(), peaks.present.tolist(), strict=True)
    tracks = {
        name: {**vars(track), "armed": [list(each) for each in track.armed], "peaks": [before, present]}
        for name, track, before, present in rows
    }
    return {
        "tracks": tracks,
        "filled": peaks.filled,
        "seen": state.seen,
        "fruitless": state.fruitless,
        "covered_until": state.covered_until,
    }


def read_judge(saved: Snapshot, names: Sequence[str], span: int) -> JudgeState:
    rows = [saved["tracks"][name] for name in names]
    tracks = [Track(row["verdict"], row["normal_at"], [(a, b) for a, b in row["armed"]]) for row in rows]
    before, present = np.array([row["peaks"] for row in rows], dtype=np.float64).T.copy()
    return JudgeState(
        tracks,
        Peaks(span, before, present, saved["filled"]),
        saved["seen"],
        saved["fruitless"],
        saved.get("covered_until", -1),
    )


def _write_runs(runs: Runs) -> Snapshot:
    values = [None if math.isnan(value) else value for value in runs.values]
    # Where no value has repeated, the limits are known, but for that of a zero.
    notable = any(runs.repeats) or 0.0 in values
    return {
        "values": values,
        **({"repeats": list(runs.repeats), "limits": list(runs.limits)} if notable else {}),
        "known_limits": list(runs.known_limits),
        "failed_at": list(runs.failed_at),
    }


def _read_runs(saved: Snapshot, new: Runs) -> Runs:
    """What the snapshot leaves out is as in the `new` runs."""
    values = [math.nan if value is None else value for value in saved.get("values", new.values)]
    keys = ("repeats", "limits", "known_limits", "failed_at")
    return Runs(values, *(list(saved.get(key, getattr(new, key))) for key in keys))


def write_announced(faults: dict[int, Announced], names: Sequence[str]) -> Snapshot:
    return {names[index]: dict(vars(fault)) for index, fault in faults.items()}


def read_announced(saved: Snapshot, verdicts: Mapping[str, str]) -> dict[int, Announced]:
    """An isolated fault of which nothing was saved is followed from its next estimate on."""
    return {
        index: Announced(**saved.get(name, {"estimate": None}))
        for index, (name, verdict) in enumerate(verdicts.items())
        if verdict == "isolated"
    }
