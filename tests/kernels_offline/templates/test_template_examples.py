import json

import pytest

from tests.cli import faultwave


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("transmission_line", {"shunt": 0.2}),
        ("heat_exchanger", {"lost_heat": 200, "sensor_offset": 600}),
        ("drill_string", {"bit_torque": 30}),
    ],
)
def test_each_fault_of_an_example_is_isolated_and_none_too_early(tmp_path, name, faults):
    run, kernels, events = (tmp_path / file for file in ("run.csv", "kernels.npz", "events.jsonl"))
    for command in (
        ("simulate", name, "-o", run),
        ("design", name, "-o", kernels),
        ("replay", kernels, run, "-o", tmp_path / "estimates.csv", "--events", events),
    ):
        outcome = faultwave(*command)
        assert outcome.code == 0, outcome.err
    found = [json.loads(line) for line in events.read_text().splitlines()]
    assert min(event["t"] for event in found if event["kind"] == "detected") >= min(faults.values())
    isolated = [event for event in found if event["kind"] == "isolated"]
    assert [event["name"] for event in isolated] == list(faults)
    assert all(event["t"] > faults[event["name"]] for event in isolated)
