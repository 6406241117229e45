"""Kernel files of format 2, which describe a pipeline for the marching estimator."""

import io
import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from faultwave import FaultwaveError, Kernels, Monitor
from tests.faultwave.estimators.marching import waves
from tests.faultwave.synthetic import make_kernels


@pytest.fixture(scope="module")
def data():
    return waves.kernels().to_bytes()


def meta_of(data):
    return json.loads(np.load(io.BytesIO(data))["meta"].item())


def edited(data, place, value):
    meta, stream = meta_of(data), io.BytesIO()
    *path, last = (int(key) if key.isdigit() else key for key in place.split("."))
    reduce(getitem, path, meta)[last] = value
    np.savez(stream, **{**np.load(io.BytesIO(data)), "meta": json.dumps(meta)})
    return stream.getvalue()


def test_only_marching_needs_the_new_format(data):
    old = meta_of(make_kernels(np.ones((3, 2, 1))).to_bytes())
    assert (meta_of(data)["format"], old["format"]) == (2, 1)
    assert not old.keys() & {"marching", "totals"}


def test_the_file_gives_the_same_monitor(data):
    rows = waves.samples(120, [(2000, 0.004, 60, 999)])
    direct, loaded = (Monitor(each).push(rows) for each in (waves.kernels(), Kernels.from_bytes(data)))
    np.testing.assert_array_equal(direct.estimates, loaded.estimates)
    assert direct.events == loaded.events and "detected" in [event["kind"] for event in loaded.events]


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        ("format", 3, "Upgrade"),
        ("marching", None, "taps is empty"),
        ("marching", {}, "meta.marching"),
        ("totals", {}, "two totals"),
        ("step", 60, "too long for this pipe"),
        ("marching.windows", [16, 4, 64], "rising"),
        ("marching.windows", [], "rising"),
        ("marching.windows", [4, 16, 1e12], "too far apart"),
        ("marching.thresholds", [1], "threshold"),
        ("marching.thresholds.0", -1, "threshold"),
        ("marching.tolerances.colour", 1, "colour"),
        ("marching.tolerances.wave_speed", 1.5, "wave_speed"),
        ("marching.scales.Q_in", 0, "above 0"),
        ("marching.noise", {"H_in": 1}, "noise"),
        ("marching.pipe.sections", [], "sections"),
        ("marching.pipe.sections.0.length", "8 km", "length"),
        ("marching.pipe.sections.0.diameter", 0, "No pipe"),
        ("marching.pipe.elevation", float("nan"), "elevation"),
        ("marching.pipe.rated_flow", 0, "rated_flow"),
        ("marching.pipe.elevaton", 30, "elevaton"),
        ("marching.pipe.sections.0.bore", 0.3, "bore"),
        ("marching.tolerance", {}, "tolerance"),
    ],
)
def test_a_wrong_edit_is_refused_with_its_cause(data, place, value, words):
    with pytest.raises(FaultwaveError, match=words):
        Kernels.from_bytes(edited(data, place, value))


def test_a_sound_edit_is_taken(data):
    assert Kernels.from_bytes(edited(data, "marching.pipe.elevation", 30)).marching.pipe.elevation == 30


def test_a_damaged_file_is_refused(data):
    for damaged in (data[:-100], data.replace("8000".encode("utf-32-le"), "9000".encode("utf-32-le"))):
        with pytest.raises(FaultwaveError, match="damaged"):
            Kernels.from_bytes(damaged)
