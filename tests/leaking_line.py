"""A frictionless pipeline whose ends reflect no wave, so that its readings follow from two delays."""

from functools import cache

import numpy as np

from kernels_offline import design
from kernels_offline.model.load import parse_model

MODEL = """
format: 1
name: line
template: pipeline
pipeline: {length: 4000, diameter: 0.3, wave_speed: 1000, friction: 0, density: 1000, elevation: 0}
channels:
  H_in: {unit: m, std: 0.02}
  Q_in: {unit: m3/h, std: 0.2}
  H_out: {unit: m, std: 0.02}
  Q_out: {unit: m3/h, std: 0.2}
design: {estimator: marching, step: 0.25, windows: [5, 20]}
"""
STEP, PLACE, LEAK = 0.25, 1000, 18.0  # s, m, m³/h
# In samples. The leak lasts much longer than the estimator remembers.
COUNT, PUMP, ONSET, END, GAP, GAIN = 4000, 300, 700, 2500, slice(2900, 2960), slice(3300, 3600)
_IMPEDANCE = 1000 / (9.80665 * np.pi * 0.3**2 / 4) / 3600  # m of head for 1 m³/h
_TRAVEL = 16  # samples


@cache
def line_kernels():
    return design(parse_model(MODEL.encode()))


def lost_by(seq):
    """The m³ that the leak has truly lost."""
    return LEAK * (min(seq, END) - ONSET) * STEP / 3600


def working_day():
    """A pump speeds up, a leak comes and goes, samples are missing, and the outlet's meter reads high."""
    seq = np.arange(COUNT)

    def pump(delay):
        return 60 * np.clip((seq - delay - PUMP) / 40, 0, 1)

    def half_leak(delay):
        return LEAK / 2 * ((seq - delay >= ONSET) & (seq - delay < END))

    near = _TRAVEL * PLACE // 4000
    inlet, outlet = half_leak(near), half_leak(_TRAVEL - near)
    samples = np.column_stack(
        [
            200 + _IMPEDANCE * (pump(0) - inlet),
            300 + pump(0) + inlet,
            200 + _IMPEDANCE * (pump(_TRAVEL) - outlet),
            300 + pump(_TRAVEL) - outlet,
        ]
    )
    samples += np.random.default_rng(0).normal(size=samples.shape) * [0.02, 0.2, 0.02, 0.2]
    samples[GAIN, 3] += 15
    samples[GAP] = np.nan
    return samples
