"""The speed of the marching estimator, with many monitors in turn as in a service."""

import time

import numpy as np

import kernels_offline
from benchmarks.figures import Figure
from faultwave import Monitor
from kernels_offline.model.load import read_document

_MONITORS, _SECONDS, _RATE = 1000, 5, 10


def run() -> list[Figure]:
    document, _ = read_document("diesel_line")
    model = kernels_offline.load_model(document | {"design": document["design"] | {"step": 1 / _RATE}})
    kernels = kernels_offline.design(model)
    samples = np.ascontiguousarray(kernels_offline.simulate(model, "healthy-day").samples)
    monitors, warm = [Monitor(kernels) for _ in range(_MONITORS)], 100 * _RATE
    for monitor in monitors:
        monitor.push(samples[:warm])
    if monitors[0].quality != "good":
        raise RuntimeError("The monitors have no estimates yet, so there is nothing to measure.")
    began = time.thread_time()
    for frame in np.split(samples[warm : warm + _SECONDS * _RATE], _SECONDS):
        for monitor in monitors:
            monitor.push(frame)
    share = (time.thread_time() - began) / _SECONDS
    what = f"{_MONITORS:,} marching monitors of 44 km at {_RATE} Hz, each pushed once a second"
    return [Figure(what, 100 * share, "% of a core", "", "one core", share < 1)]
