import json

import numpy as np
import pytest

import faultwave
from faultwave.recordings import write_csv
from kernels_offline import calibrate, design, examples, load_model, simulate
from kernels_offline.documents.parsing import parse_document


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    run = simulate(load_model("pipeline"), {"duration": 150, "noise": True, "seed": 1})
    path = tmp_path_factory.mktemp("calibration") / "healthy.csv"
    with path.open("w") as stream:
        write_csv(stream, ["t", *run.channels], [np.column_stack((run.t, run.samples))])
    return path


@pytest.fixture(scope="module")
def result(healthy):
    return calibrate(load_model("pipeline"), healthy, factor=3)


def test_the_calibrated_model_has_the_simulated_noise_and_raises_no_alarm(result, healthy):
    for sensor in load_model("pipeline").channels:
        assert result.channels[sensor.name]["std"] == pytest.approx(sensor.std, rel=0.05)
    kernels = design(result.model)
    assert kernels.thresholds == pytest.approx([row["threshold"] for row in result.estimates.values()])
    assert [event["kind"] for event in faultwave.replay(kernels, healthy).events] == ["ready"]


def test_the_text_keeps_its_comments_and_is_saved_as_the_suffix_says(result, healthy, tmp_path):
    comment = next(line for line in examples.text("pipeline").splitlines() if line.startswith("#"))
    assert comment in result.text
    result.save(tmp_path / "model.json")
    saved = json.loads((tmp_path / "model.json").read_text())
    assert saved == parse_document(result.text)
    assert saved["combinations"]["leak"]["floor"] == result.estimates["leak"]["floor"]
    with pytest.raises(faultwave.FaultwaveError, match="would overwrite the recording"):
        result.save(healthy)


def test_a_mapping_with_numpy_values_gives_the_same_and_is_left_alone(result, healthy):
    document = parse_document(examples.text("pipeline"))
    document["channels"]["Q_in"]["offset"] = np.array(document["channels"]["Q_in"]["offset"])[()]
    again = calibrate(document, healthy, factor=3)
    assert parse_document(again.text) == parse_document(result.text)
    assert "calibration" not in document
