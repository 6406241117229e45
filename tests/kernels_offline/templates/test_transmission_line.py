import shutil
import subprocess

import numpy as np
import pytest

import faultwave
import kernels_offline
from tests.kernels_offline.templates.physics import settled_estimates, template_model, times, wave

KEYS = ("length", "resistance", "inductance", "conductance", "capacitance", "frequency")
OVERHEAD = dict(zip(KEYS, (100e3, 6e-5, 1.3e-6, 0, 9e-12, 50), strict=True))
LONG = OVERHEAD | {"length": 400e3, "frequency": 60}
LEAKY_CABLE = dict(zip(KEYS, (2000, 0.02, 6e-7, 5e-8, 6e-11, 0), strict=True))
FEEDER = dict(zip(KEYS, (300, 5e-4, 3e-7, 0, 3e-10, 50), strict=True))
SEA_CABLE = dict(zip(KEYS, (500e3, 1e-5, 2e-7, 0, 2e-10, 0), strict=True))
needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")


def line(values, volts=1.0, amperes=0.01, **sections):
    noise = {"V_in": volts, "I_in": amperes, "V_out": volts, "I_out": amperes}
    channels = {name: {"std": std} for name, std in noise.items()}
    return template_model("transmission_line", values, channels, **sections)


def per_metre(values, s):
    return values["resistance"] + s * values["inductance"], values["conductance"] + s * values["capacitance"]


def ends(values, s, sending, shunt=0.0, place=0.0):
    """The four amplitudes, from the two-port matrices of the stretches before and after the fault."""
    series, parallel = per_metre(values, s)

    def stretch(length):
        angle = np.sqrt(series * parallel + 0j) * length
        cosh, sinh = np.cosh(angle), length * np.sinc(1j * angle / np.pi)
        return np.array([[cosh, -series * sinh], [-parallel * sinh, cosh]])

    after = stretch(place) @ sending - [0, shunt]
    return np.array([*sending, *stretch(values["length"] - place) @ after])


def placed(kernels, samples, first):
    """The position with its interval, wherever there is one from the sample `first` on."""
    ratios = faultwave.Monitor(kernels).push(samples).ratios[first:, 0]
    assert np.isfinite(ratios[:, 0]).mean() > 0.8
    return ratios[np.isfinite(ratios[:, 0])].T


@pytest.mark.parametrize(
    "values",
    [OVERHEAD, LONG, LEAKY_CABLE, FEEDER, SEA_CABLE],
    ids=["overhead", "long", "leaky cable", "feeder", "sea cable"],
)
def test_size_and_place_keep_within_the_stated_errors(values):
    length, s = values["length"], 2j * np.pi * values["frequency"]
    squared = abs(np.prod(per_metre(values, s))) * length**2
    # The floor that the manual gives for an interval that holds the place of faults up to 100 A.
    model = line(values, faults={"shunt_out": {"floor": 0.04 * squared * 100}})
    kernels = kernels_offline.design(model)
    t = times(kernels)
    ripple = 50j / t[-1]
    healthy = wave(ends(values, ripple, [300, 2j]), ripple, t)
    for place in length * np.array([0, 0.21, 0.5, 0.79, 1]):
        samples = healthy + wave(ends(values, s, [1e4, 300], 100, place), s, t)
        error = settled_estimates(kernels, samples)[:, -1] - wave([100], s, t[len(kernels.taps) :])[:, 0]
        assert np.abs(error).max() < 100 * (squared / 7 + 1e-5)
        position, low, high = placed(kernels, samples, len(kernels.taps))
        assert abs(np.median(position) - place) < length * (0.017 * squared + 1e-4)
        assert (low <= place).all() and (place <= high).all()


def spice_stretch(values, name, start, end, length):
    R, L, G, C = (values[key] for key in KEYS[1:5])
    if not G:
        return [f"O{name} {start} 0 {end} 0 {name}", f".model {name} ltra r={R} l={L} c={C} len={length}"]
    # The lossy line of ngspice takes no conductance, so this one is a ladder of T sections.
    nodes, piece, cards = [start, *(f"{name}{i}" for i in range(1, 20)), end], length / 20, []
    for i in range(20):
        middle = f"{name}m{i}"
        cards += [f"C{middle} {middle} 0 {C * piece}", f"R{middle} {middle} 0 {1 / G / piece}"]
        for side, node in enumerate(nodes[i : i + 2]):
            joint = f"{middle}s{side}"
            cards += [
                f"R{joint} {node} {joint} {R * piece / 2}",
                f"L{joint} {joint} {middle} {L * piece / 2}",
            ]
    return cards


def spice_recording(folder, values, volts, load, fault, place, window, step):
    """Four windows of the four channels and the fault's current. A resistor shunts the line after two."""
    carrier = f"cos({2 * np.pi * values['frequency']}*time)"
    cards = [
        "A line with a shunt fault",
        f"Bsource source 0 v={volts}*{carrier}*(1-exp(-(time/{window / 4})**2))",
        f"Rsource source a {load / 10}",
        "Vin a in 0",
        *spice_stretch(values, "near", "in", "fault", place),
        *spice_stretch(values, "far", "fault", "out", values["length"] - place),
        "Vout out b 0",
        f"Rload b 0 {load}",
        "Vfault fault c 0",
        f"Bfault c 0 i=v(c)/{fault}*(1+tanh((time-{2.1 * window})/{window / 50}))/2",
        ".control",
        f"tran {step} {4 * window} 0 {step / 2}",
        "linearize",
        "wrdata recording.txt v(in) i(Vin) v(out) i(Vout) i(Vfault)",
        "quit",
        ".endc",
        ".end",
    ]
    (folder / "line.cir").write_text("\n".join(cards) + "\n")
    subprocess.run(
        ["ngspice", "-n", "-b", "line.cir"], cwd=folder, check=True, capture_output=True, timeout=100
    )
    columns = np.loadtxt(folder / "recording.txt")[:, 1::2]
    return columns[:, :4], columns[:, 4]


@needs_ngspice
@pytest.mark.parametrize(
    ("values", "volts", "load", "fault", "share"),
    [(OVERHEAD, 180e3, 300, 1000, 0.3), (LEAKY_CABLE, 400, 200, 500, 0.65)],
    ids=["overhead", "leaky cable"],
)
def test_a_fault_is_found_in_a_recording_by_ngspice(tmp_path, values, volts, load, fault, share):
    noise = 5e-4 * np.array([volts, volts / load])
    model = line(values, *noise)
    kernels = kernels_offline.design(model)
    place, window = share * values["length"], len(kernels.taps) - 1
    samples, current = spice_recording(
        tmp_path, values, volts, load, fault, place, model.design.window, model.design.step
    )
    samples += np.random.default_rng(1).normal(size=samples.shape) * np.tile(noise, 2)

    result = faultwave.Monitor(kernels).push(samples)
    detections = [event["seq"] / window for event in result.events if event["kind"] == "detected"]
    assert len(detections) == 1 and 2 < detections[0] < 2.4
    settled = int(3.5 * window)
    error = np.abs(result.estimates[:, -1] - current)[settled:].max() / current.max()
    assert error < 0.01
    position, low, high = placed(kernels, samples, settled)
    assert abs(np.median(position) - place) < 0.01 * values["length"]
    assert (low <= place).all() and (place <= high).all()


def test_a_direct_current_line_with_no_resistance_gives_the_size_alone():
    kernels = kernels_offline.design(line(SEA_CABLE | {"resistance": 0}))
    estimates = settled_estimates(kernels, wave([1e4, 300, 1e4, 295], 0, times(kernels)))
    np.testing.assert_allclose(estimates, np.full((len(estimates), 1), 5), rtol=1e-6)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"length": "1500 km"}, r"sections of at most 9.\d+e\+05 m"), ({"capacitance": 1e-40}, "units")],
)
def test_lines_beyond_the_template_are_refused(changes, message):
    with pytest.raises(kernels_offline.ModelError, match=message):
        line(OVERHEAD | changes)


def test_without_a_floor_the_interval_holds_a_large_fault_at_its_crest():
    s = 2j * np.pi * LONG["frequency"]
    kernels = kernels_offline.design(line(LONG))
    for place in LONG["length"] * np.array([0.21, 0.5, 0.79]):
        samples = wave(ends(LONG, s, [1e4, 300], 1e4, place), s, times(kernels))
        result = faultwave.Monitor(kernels).push(samples)
        _, low, high = result.ratios[np.nanargmax(np.abs(result.estimates[:, -1])), 0]
        assert low <= place <= high
