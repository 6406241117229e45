"""A monitor's state, apart from its window of samples, as plain JSON values."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from faultwave.monitoring.bad_samples import ScreenState
from faultwave.monitoring.peaks import Peaks
from faultwave.monitoring.verdicts import JudgeState, Track

Snapshot: TypeAlias = dict[str, Any]


def write_screen(state: ScreenState) -> Snapshot:
    last_good = [None if math.isnan(value) else value for value in state.last_good.tolist()]
    return {**vars(state), "last_good": last_good, "replaced": list(state.replaced)}


def read_screen(saved: Snapshot) -> ScreenState:
    last_good = np.array(saved["last_good"], dtype=np.float64)
    return ScreenState(
        last_good, list(saved["replaced"]), saved["good_at"], saved["ready_at"], saved["cause"]
    )


def write_judge(state: JudgeState, names: Sequence[str]) -> Snapshot:
    peaks = state.peaks
    rows = zip(names, state.tracks, peaks.before.tolist(), peaks.present.tolist(), strict=True)
    tracks = {
        name: {**vars(track), "armed": [list(each) for each in track.armed], "peaks": [before, present]}
        for name, track, before, present in rows
    }
    return {"tracks": tracks, "filled": peaks.filled, "seen": state.seen, "fruitless": state.fruitless}


def read_judge(saved: Snapshot, names: Sequence[str], span: int) -> JudgeState:
    rows = [saved["tracks"][name] for name in names]
    tracks = [Track(row["verdict"], row["normal_at"], [(a, b) for a, b in row["armed"]]) for row in rows]
    before, present = np.array([row["peaks"] for row in rows], dtype=np.float64).T.copy()
    return JudgeState(
        tracks, Peaks(span, before, present, saved["filled"]), saved["seen"], saved["fruitless"]
    )
