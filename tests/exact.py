"""Exact data from a plant, by a method of its own: one global Chebyshev system for each frequency."""

import math
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev, legendre


class Oracle:
    def __init__(self, model, order=24):
        plant, ports = model.plant, [signal.ports for signal in model.signals]
        fields = [*plant.fields, *(port.domain for port in ports)]
        pieces = list(pairwise(sorted({0.0, 1.0, *(z for field in fields for z in field.breaks)})))
        n_x, n_minus, n_w = plant.n_x, plant.n_minus, plant.n_w

        def basis(z, piece, derivative=0):
            """Unknown Chebyshev coefficients → values at z, all of which lie in one piece."""
            a, b = pieces[piece]
            series = chebyshev.chebder(np.eye(order + 1), derivative, scl=2 / (b - a))
            rows = np.zeros((len(z), len(pieces), order + 1))
            rows[:, piece] = chebyshev.chebval((2 * np.asarray(z) - a - b) / (b - a), series).T
            return rows.reshape(len(z), -1)

        def state(z, piece, derivative=0):
            return np.kron(basis([z], piece, derivative), np.eye(n_x))

        def column(name):
            return np.array([getattr(port, name) for port in ports]).T

        first, last = state(0.0, 0), state(1.0, len(pieces) - 1)
        nodes, weights = legendre.leggauss(order)
        rows = []  # (x, w, s·x, s·w, signals): fixed · unknowns + s · moving · unknowns = sources · signals
        for piece, (a, b) in enumerate(pieces):
            for z in a + (b - a) * (chebyshev.chebpts1(order) + 1) / 2:
                x = state(z, piece, 1) - plant.A(z) @ state(z, piece) - plant.A0(z) @ first[:n_minus]
                for earlier, (low, high) in enumerate(pieces[: piece + 1]):
                    half = (min(high, z) - low) / 2
                    zeta = low + half * (nodes + 1)
                    integral = np.einsum(
                        "q,qab,qk->akb", half * weights, plant.D(z, zeta), basis(zeta, earlier)
                    )
                    x -= integral.reshape(n_x, -1)
                domain = np.array([port.domain(z) for port in ports]).T
                rows.append((x, -plant.H1(z), -plant.Gamma(z)[:, None] * state(z, piece), 0, domain))
            if piece:
                rows.append((state(a, piece) - state(a, piece - 1), 0, 0, 0, 0))
        rows.append((first[n_minus:] - plant.Q0 @ first[:n_minus], -plant.H2, 0, 0, column("left")))
        rows.append((last[:n_minus] - plant.Q1 @ last[n_minus:], -plant.H3, 0, 0, column("right")))
        rows.append((-plant.L2 @ first[:n_minus], -plant.F, 0, np.eye(n_w), column("ode")))
        widths = (first.shape[1], n_w, first.shape[1], n_w, len(ports))
        x, w, sx, sw, self._sources = (
            np.vstack([np.broadcast_to(row[i], (len(row[0]), width)) for row in rows])
            for i, width in enumerate(widths)
        )
        self._fixed, self._moving = np.hstack([x, w]), np.hstack([sx, sw])
        self._sensor = np.hstack([first[:n_minus], np.zeros((n_minus, n_w))])
        self._direct = column("output")

    def response(self, s):
        """(outputs, signals)."""
        return self._sensor @ np.linalg.solve(self._fixed + s * self._moving, self._sources) + self._direct

    def outputs(self, signal, s, power, t, radius=0.02):
        """(t, outputs), complex: a motion of the plant under tᵖ exp(s t), even where s is a pole."""
        circle = radius * np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)
        parts = [np.outer(np.exp((s + c) * t), self.response(s + c)[:, signal]) / c**power for c in circle]
        return math.factorial(power) * np.mean(parts, axis=0)


def exact_run(model, window, seed=0):
    """Samples (u, y) and true faults, with inputs, faults and modelled disturbances of size 1 all active."""
    random, oracle = np.random.default_rng(seed), Oracle(model)
    t = model.design.step * np.arange(round(1.5 * window / model.design.step))
    signals, y = np.zeros((len(t), len(model.signals))), 0
    for index, signal in enumerate(model.signals):
        if index < len(model.inputs):
            terms = [(1j * frequency / window, 0) for frequency in random.uniform([0, 10, 30], [10, 30, 60])]
        else:
            terms = [(mode.s, power) for mode in signal.modes for power in range(mode.multiplicity)]
        for s, power in terms:
            size = (np.exp(2j * np.pi * random.random()) if s.imag else 1) / window**power
            signals[:, index] += (size * t**power * np.exp(s * t)).real
            y = y + (size * oracle.outputs(index, s, power, t, radius=0.3 / window)).real
    u, faults, _ = np.split(signals, np.cumsum([len(model.inputs), len(model.faults)]), axis=1)
    return np.hstack([u, y]), faults


def identification_error(model, kernels):
    """The largest error of any fault's estimate on exact data, by plain convolution."""
    samples, faults = exact_run(model, kernels.window)
    count = len(kernels.taps)
    ends = np.linspace(count - 1, len(samples) - 1, 25).astype(int)
    estimates = [np.einsum("kc,kce->e", samples[end::-1][:count], kernels.taps) for end in ends]
    return np.abs(np.array(estimates)[:, : faults.shape[1]] - faults[ends]).max()
