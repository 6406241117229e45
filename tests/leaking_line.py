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


def line_readings(pump, leak, random):
    """The noisy readings, given at each sample the m³/h that the pump adds and that the leak takes."""

    def delayed(values, delay):
        return np.r_[np.zeros(delay), values[:-delay]]

    near = _TRAVEL * PLACE // 4000
    inlet, outlet = delayed(leak / 2, near), delayed(leak / 2, _TRAVEL - near)
    arriving = delayed(pump, _TRAVEL)
    samples = np.column_stack(
        [
            200 + _IMPEDANCE * (pump - inlet),
            300 + pump + inlet,
            200 + _IMPEDANCE * (arriving - outlet),
            300 + arriving - outlet,
        ]
    )
    return samples + random.normal(size=samples.shape) * [0.02, 0.2, 0.02, 0.2]


def working_day():
    """A pump speeds up, a leak comes and goes, samples are missing, and the outlet's meter reads high."""
    seq = np.arange(COUNT)
    pump, leak = 60 * np.clip((seq - PUMP) / 40, 0, 1), LEAK * ((seq >= ONSET) & (seq < END))
    samples = line_readings(pump, leak, np.random.default_rng(0))
    samples[GAIN, 3] += 15
    samples[GAP] = np.nan
    return samples
