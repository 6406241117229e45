"""`calibrate`: it reads the model and the recording, and has the model's estimator measured."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from faultwave import FaultwaveError
from faultwave.recordings import ReadOptions
from kernels_offline.calibration.linear.calibrator import measure_linear
from kernels_offline.calibration.marching.calibrator import measure_pipeline
from kernels_offline.calibration.progress import Steps
from kernels_offline.calibration.result import Calibration
from kernels_offline.calibration.rewrite import changed, plain_yaml, rewrite
from kernels_offline.calibration.stretch import read_stretch
from kernels_offline.documents.values import plain_copy
from kernels_offline.model.load import build_model, document_in, estimator_of, read_source
from kernels_offline.model.model import Model
from kernels_offline.synthesis.solvers.base import Progress


def calibrate(
    model: Model | str | os.PathLike[str] | Mapping[str, Any],
    recording: str | os.PathLike[str],
    *,
    factor: float = 2.0,
    fit: str | Sequence[str] = (),
    start: float = 0.0,
    end: float | None = None,
    options: ReadOptions | None = None,
    note: Callable[[str], object] | None = None,
    progress: Progress | None = None,
    advance: Callable[[float], object] | None = None,
) -> Calibration:
    """Measure a model's noise, biases and floors on a recording with no fault in it. No file is written.

    `model` is a `Model`, or anything that `load_model` takes; in the second case a template's offsets may be
    left for the recording to give. Each floor is `factor` times the largest healthy error. `fit` names
    parameters or template values to tune; for the marching estimator, all that the recording determines is
    fitted anyway. `start` and `end` choose a stretch, in seconds after the first sample. `options` and
    `note` are those of `read_recording`. `progress` is told of each step, in words, and
    `advance` of the share of that step that is done, where that is known.
    """
    if not (math.isfinite(factor) and factor >= 1):
        raise FaultwaveError(
            f"--factor must be 1 or more, not {factor:g}: the healthy recording itself would raise alarms."
        )
    content, name = (model.source, model.name) if isinstance(model, Model) else read_source(model)
    document, path = document_in(content), Path(recording)
    steps = Steps(progress, advance)
    read = partial(read_stretch, path, start=start, end=end, options=options, note=note, progress=steps)
    names = [fit] if isinstance(fit, str) else fit
    measure = measure_pipeline if estimator_of(document) == "marching" else measure_linear
    found = measure(document, read, factor, names, steps)
    original = content if isinstance(content, bytes) else plain_yaml(plain_copy(content)).encode()
    calibrated = build_model(changed(document, found.changes), name)
    return Calibration(
        model=replace(calibrated, source=rewrite(original, found.changes, "").encode()),
        channels=found.channels,
        estimates=found.estimates,
        fitted=found.fitted,
        values=found.values,
        sensitivity=found.sensitivity,
        seconds=found.seconds,
        windows=found.windows,
        short=found.short,
        warnings=found.warnings,
        _original=original,
        _changes=found.changes,
        _recording=path.absolute(),
    )
