"""Seeded random plants of the whole class, as model documents."""

import numpy as np

ODES = {
    "none": None,
    "stable": [[-0.7, 1.5], [-1.1, -0.4]],
    "unstable": [[0.4, 1.0], [0.0, -0.8]],
    "undamped": [[0.0, 2.3], [-2.3, 0.0]],
    "integrator": [[0.0, 1.0], [0.0, -1.0]],  # shares the mode 0 with the fault `offset`
    "resonant": [[0.0, 0.9], [-0.9, 0.0]],  # shares its modes with the fault `wobble`
    "defective": [[-0.5, 1.0], [0.0, -0.5]],
    "stiff": [[-40.0, 0.0], [1.0, -3000.0]],
}


def random_plant(seed, n_minus, n_plus, ode="stable", *, equal=False, paper_class=False, window=None):
    """`paper_class` keeps to the paper's assumptions: sorted distinct speeds, no diagonal in A, no H3."""
    random = np.random.default_rng(seed)
    n_x, F = n_minus + n_plus, ODES[ode]

    def numbers(*shape, size=0.6):
        return np.round(random.uniform(-size, size, shape), 3).tolist()

    def functions(*shape, size=0.4, term="cos(2*z)"):
        texts = [f"{a} + {b}*{term}" for a, b in numbers(int(np.prod(shape)), 2, size=size)]
        return np.array(texts, dtype=object).reshape(shape).tolist()

    def speeds(count, sign):
        if paper_class:
            bases = (0.5 + 0.45 * np.arange(count) + random.uniform(0, 0.1, count))[::sign]
            return [f"{sign}*({base:.3f} + {random.uniform(-0.1, 0.1):.3f}*z)" for base in bases]
        texts = [f"{sign}*({random.uniform(0.6, 1.5):.3f} + {numbers(size=0.4)}*z)" for _ in range(count)]
        return texts[:1] * count if equal else texts

    def ports(*names):
        every = {"domain": functions(n_x, term="step(z - 0.3)"), "right": numbers(n_minus, size=1)}
        every |= {"output": numbers(n_minus, size=1)} | ({"left": numbers(n_plus, size=1)} if n_plus else {})
        every |= {"ode": numbers(len(F), size=1)} if F else {}
        return {name: port for name, port in every.items() if not names or name in names}

    plant = {
        "Gamma": speeds(n_minus, 1) + speeds(n_plus, -1),
        "A": functions(n_x, n_x),
        "A0": functions(n_x, n_minus, size=0.2),
        "D": functions(n_x, n_x, size=0.2, term="exp(zeta - z)"),
    }
    if n_plus:
        plant |= {"Q0": numbers(n_plus, n_minus), "Q1": numbers(n_minus, n_plus)}
    if F:
        plant |= {"F": F, "H1": functions(n_x, 2), "H3": numbers(n_minus, 2), "L2": numbers(2, n_minus)}
        plant |= {"H2": numbers(n_plus, 2)} if n_plus else {}
    if paper_class:
        plant.pop("H3", None)
        for i in range(n_x):
            plant["A"][i][i] = 0
    faults = {
        "offset": {"signal": {"degree": 0}, "enters": ports()},
        "wobble": {"signal": {"frequencies": [0.9]}, "enters": ports()},
    }
    if n_minus > 1:
        faults["drift"] = {"signal": {"degree": 1}, "enters": ports()}
    return {
        "format": 1,
        "name": f"random-{seed}",
        "plant": plant,
        "inputs": {"u1": {"enters": ports()}, "u2": {"enters": ports("right")}},
        "outputs": {f"y{i + 1}": {} for i in range(n_minus)},
        "faults": faults,
        "disturbances": {
            "hum": {"signal": {"frequencies": [1.9]}, "enters": ports()},
            "ripple": {"bound": 0.05, "enters": ports()},
            "jitter": {"bound": 0.02, "enters": ports("output")},
        },
        "design": {"window": window or 14, "step": 0.01},
    }
