import json

import numpy as np
import pytest

from kernels_offline import design, load_model
from kernels_offline.simulator.simulation import simulate
from tests.cli import faultwave

PIPE = """
plant: {Gamma: [0.2]}
inputs: {u: {enters: {right: [1]}}}
outputs: {y: {}}
faults: {offset: {signal: {degree: 0}, enters: {output: [1]}}}
disturbances: {d: {bound: 0.1, enters: {right: [1]}}}
design: {window: 2, step: 0.01}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pipe.yaml").write_text(PIPE)
    return tmp_path


def read(name="run.csv"):
    return np.genfromtxt(name, delimiter=",", names=True)


def test_the_recording_is_the_simulation_at_full_precision():
    outcome = faultwave("simulate", "pipe.yaml", "-o", "run.csv")
    run, table = simulate(load_model("pipe.yaml")), read()
    assert (outcome.code, outcome.err) == (0, "")
    assert "offset from 6 s" in outcome.out
    assert table.dtype.names == ("t", "u", "y", "offset_true")
    np.testing.assert_array_equal(table.tolist(), np.column_stack([run.t, run.samples, run.faults["offset"]]))


def test_an_example_runs_its_own_scenario():
    outcome = faultwave("simulate", "benchmark", "-o", "run.csv", "--duration", 75, "--json")
    summary = json.loads(outcome.out)
    assert (summary["scenario"], summary["onsets"], summary["samples"]) == ("benchmark", {"f1": 70}, 25001)
    assert len(read()) == 25001


def test_healthy_and_seed():
    for seed in (1, 2):
        faultwave("simulate", "pipe.yaml", "-o", f"{seed}.csv", "--healthy", "--seed", seed)
    first, second = read("1.csv"), read("2.csv")
    assert not first["offset_true"].any()
    np.testing.assert_array_equal(first["u"], second["u"])
    assert 0.01 < np.abs(first["y"] - second["y"]).max() < 0.2


def test_a_passed_bound_is_a_warning(folder):
    (folder / "loud.yaml").write_text("{duration: 1, disturbances: {d: 0.2}}")
    outcome = faultwave("simulate", "pipe.yaml", "-o", "run.csv", "--scenario", "loud.yaml")
    assert outcome.code == 0
    assert outcome.err.startswith("Warning: d passes its bound")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--duration", "nan"], "duration must be above 0"),
        (["--duration", "0"], "duration must be above 0"),
        (["--scenario", "absent.yaml"], "cannot read the scenario"),
        (["--scenario", "late.yaml"], "inputs.u: this has no finite value"),
        (["--scenario", "run.csv"], "is an input of this command"),
    ],
)
def test_a_failure_leaves_the_old_recording(folder, options, message):
    (folder / "run.csv").write_text("old")
    (folder / "late.yaml").write_text("{duration: 200, inputs: {u: sqrt(150 - t)}}")
    outcome = faultwave("simulate", "pipe.yaml", "-o", "run.csv", *options)
    assert outcome.code == 2
    assert message in outcome.err
    assert (folder / "run.csv").read_text() == "old"
    assert len(list(folder.iterdir())) == 3


def test_a_worst_case_aims_at_given_kernels_or_designs_them(folder):
    (folder / "worst.yaml").write_text("{duration: 5, worst_case: [{estimate: offset, at: 4}]}")
    command = ["simulate", "pipe.yaml", "--scenario", "worst.yaml"]
    design(load_model("pipe.yaml")).save("pipe.npz")
    assert "Designing" in faultwave(*command, "-o", "designed.csv").err
    assert faultwave(*command, "-o", "given.csv", "--kernels", "pipe.npz").err == ""
    np.testing.assert_allclose(read("given.csv")["y"], read("designed.csv")["y"], atol=1e-9)
    assert np.median(np.abs(read("given.csv")["y"][200:400])) == pytest.approx(0.1, rel=0.01)


def test_columns_are_the_channels_own_and_noise_can_be_left_out(folder):
    channels = "channels: {u: {column: Offset_True, std: 1}, y: {}}"
    (folder / "pipe.yaml").write_text(PIPE + channels)
    command = ["simulate", "pipe.yaml", "--healthy", "--duration", 20]
    faultwave(*command, "-o", "run.csv")
    faultwave(*command, "-o", "clean.csv", "--no-noise")
    assert read().dtype.names == ("t", "Offset_True", "y", "offset_true_value")
    assert np.std(read()["Offset_True"] - read("clean.csv")["Offset_True"]) == pytest.approx(1, rel=0.1)


def test_the_pipeline_example_shows_a_leak_and_its_position():
    faultwave("simulate", "pipeline", "-o", "run.csv")
    faultwave("design", "pipeline", "-o", "pipeline.npz")
    faultwave("replay", "pipeline.npz", "run.csv", "-o", "out.csv")
    settled = read("out.csv")[4500:]
    assert np.median(settled["leak"]) == pytest.approx(read()["leak_true"][-1], rel=0.02)
    assert np.median(settled["position"]) == pytest.approx(300, abs=30)
