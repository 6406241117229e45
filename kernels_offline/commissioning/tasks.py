"""The three tasks that the service's worker does on an uploaded recording. Each takes and gives JSON."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from faultwave import FaultwaveError
from faultwave.kernels.pipe import CHANNELS
from faultwave.kernels.signals import Channel
from faultwave.recordings import ReadOptions, read_raw, read_recording
from kernels_offline.calibration.calibrator import calibrate
from kernels_offline.calibration.progress import Steps
from kernels_offline.commissioning.guesses import guess_channels
from kernels_offline.commissioning.survey import survey
from kernels_offline.commissioning.trial import try_leak
from kernels_offline.errors import ModelError
from kernels_offline.model.load import build_model, parse_model
from kernels_offline.model.model import MarchingModel, Model
from kernels_offline.model.sections.pipe import LABELS
from kernels_offline.rounding import rounded
from kernels_offline.simulator.line.scenario import Leak

Json: TypeAlias = Mapping[str, Any]
Report: TypeAlias = Callable[[str, float | None], object]  # takes a step in words, and the share of it done


def list_tags(path: Path, job: Json, report: Report) -> Json:
    """The recording's tags, and a guess at which of them are the channels."""
    report("Reading the recording", None)
    tags = survey(path, ReadOptions(**job["options"]))
    if len(tags) < len(CHANNELS):
        raise FaultwaveError(
            f"{path.name} has {len(tags)} columns or tags with numbers, but four are needed: the pressure "
            "and the flow at each end. Export all four under a header that names them."
        )
    guesses = {name: asdict(match) for name, match in guess_channels(tags).items()}
    return {"tags": [asdict(tag) for tag in tags], "channels": guesses}


def calibrate_pipe(path: Path, job: Json, report: Report) -> Json:
    """The calibrated model file of a pipe, and what the calibration found."""
    options, notes, steps = ReadOptions(**job["options"]), list[str](), list[str]()
    document = {
        "format": 1,
        "template": "pipeline",
        "pipeline": job["pipeline"],
        "channels": job["channels"],
        "design": {"estimator": "marching"},
    }
    channels = [each.as_channel() for each in build_model(document).channels]
    step = job["step"] or _step_of(
        path, channels, options, Steps(None, lambda x: report("Finding the step", x))
    )
    document["design"]["step"] = step

    def begin(words: str) -> None:
        steps.append(words)
        report(words, None)

    result = calibrate(
        document,
        path,
        factor=job["factor"],
        start=job["start"],
        end=job["end"],
        options=options,
        note=notes.append,
        progress=begin,
        advance=lambda share: report(steps[-1], share),
    )
    model = _pipeline(result.model)
    return {
        "model": result.text,
        "step": step,
        "seconds": result.seconds,
        "length": model.pipe.length,
        "unit": model.sensor("Q_in").unit,
        "rated_flow": model.pipe.rated_flow / model.scales["Q_in"],
        "values": [{"name": name, "label": LABELS[name], **row} for name, row in result.values.items()],
        "sensitivity": result.sensitivity,
        "warnings": result.warnings,
        "notes": notes,
    }


def simulate_leak(path: Path, job: Json, report: Report) -> Json:
    """What the monitor would have made of the recording, had there been a leak."""
    model = _pipeline(parse_model(job["model"]))
    report("Simulating the leak", None)
    channels = [each.as_channel() for each in model.channels]
    recording = read_recording(path, channels, model.step, options=ReadOptions(**job["options"]))
    leak = Leak(position=job["position"], size=job["share"] * model.pipe.rated_flow, onset=job["onset"])
    return try_leak(model, recording, leak)


TASKS = {"survey": list_tags, "calibration": calibrate_pipe, "trial": simulate_leak}


def _pipeline(model: Model) -> MarchingModel:
    if not isinstance(model, MarchingModel):
        raise ModelError("give a pipeline whose design.estimator is marching", "model")
    return model


def _step_of(path: Path, channels: list[Channel], options: ReadOptions, progress: Steps) -> float:
    """The usual time between the readings of the fastest channel, as a round number if it is nearly one."""
    spacings: list[list[float]] = [[] for _ in channels]
    for times, values in read_raw(path, channels, options=options, advance=lambda x: progress("", x)):
        if times is None:
            raise ModelError(
                "the recording has no column of times; give the seconds between its rows", "step"
            )
        for found, column in zip(spacings, values.T, strict=True):
            if len(intervals := np.diff(times[np.isfinite(column)])):
                found.append(float(np.median(intervals)))
    if not any(spacings):
        raise FaultwaveError(f"{path.name} has too few values. Choose a recording of an hour or more.")
    step = min(float(np.median(found)) for found in spacings if found)
    return next(x for x in (rounded(step, digits) for digits in (1, 2, 3)) if abs(x - step) <= 0.005 * step)
