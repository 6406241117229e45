import dataclasses
import io
import json

import numpy as np
import pytest

from faultwave import FaultwaveError, Kernels, Monitor
from faultwave.kernels.signals import Channel, Estimate
from tests.faultwave.synthetic import make_kernels

META = {"format": 1, "channels": ["u", "y"], "estimates": ["f"], "step": 0.5}


def minimal_file(meta=None, **changes):
    arrays = {"taps": np.ones((3, 2, 1), int), "offsets": [1, 0], "bias": [2], "thresholds": [1]}
    arrays |= {"meta": meta if isinstance(meta, str) else json.dumps(META | (meta or {}))} | changes
    stream = io.BytesIO()
    np.savez_compressed(stream, **{name: array for name, array in arrays.items() if array is not None})
    return stream.getvalue()


@pytest.fixture
def kernels():
    random = np.random.default_rng(0)
    return make_kernels(
        random.normal(size=(4, 2, 1)),
        step=0.25,
        channels=(
            Channel(name="Δp", unit="bar", role="input", range=(0, np.inf), jump=2, column="PT-1"),
            Channel(name="y", role="output"),
        ),
        estimates=(Estimate(name="f", description="a leak", alarm=False, period=3, bounded=1, floor=0.5),),
        rise=1,
        bridge=np.int64(5),
        crosstalk=[[1e-9]],
        **{key: random.normal(size=(4, 1, 1)) for key in ("N", "M_B", "M_E", "M_G")},
        disturbances=("d",),
        design={"planner": "optimal", "residuals": [1e-9]},
    )


def test_every_field_survives_the_file(kernels, tmp_path):
    kernels.save(tmp_path / "plant")
    assert [path.name for path in tmp_path.iterdir()] == ["plant"]
    loaded = Kernels.load(tmp_path / "plant")
    for field in dataclasses.fields(Kernels):
        np.testing.assert_equal(getattr(loaded, field.name), getattr(kernels, field.name))


def test_numpy_alone_reads_the_file(kernels):
    arrays = np.load(io.BytesIO(kernels.to_bytes()))
    meta = json.loads(str(arrays["meta"]))
    assert [meta[key] for key in META] == [1, ["Δp", "y"], ["f"], 0.25]
    assert arrays["tau"].tolist() == [0, 0.25, 0.5, 0.75]
    assert np.array_equal(arrays["taps"], kernels.taps)


def test_a_minimal_file_loads_with_defaults():
    kernels = Kernels.from_bytes(minimal_file({"author": "anyone"}))
    assert (kernels.window, kernels.dwell, kernels.rise, kernels.bridge) == (1, 3, 0, 3)
    assert Monitor(kernels).push([[2, 3]] * 3).estimates[-1].tolist() == [10]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"taps": None}, "lacks taps"),
        ({"taps": np.ones((3, 1, 2))}, r"taps has shape \(3, 1, 2\), but must have \(any, 2, 1\)"),
        ({"taps": np.ones((0, 2, 1))}, "taps is empty"),
        ({"taps": 1.0}, "taps has shape"),
        ({"offsets": [0, np.nan]}, r"offsets\[1\] is nan"),
        ({"bias": [1j]}, "bias must hold real numbers"),
        ({"bias": np.array([{}])}, "bias is a pickle"),
        ({"thresholds": [-1]}, "thresholds holds -1"),
        ({"N": np.ones((2, 1, 1))}, "N has shape"),
        ({"meta": "{"}, "meta must be one JSON text"),
        ({"meta": "[]"}, "meta: Expected `object`"),
        ({"meta": {"format": 3}, "taps": None}, "format is 3.*Upgrade"),
        ({"meta": {"step": 0}}, "step must be above 0"),
        ({"meta": {"step": "fast"}}, r"\$.step"),
        ({"meta": {"dwell": 1e300}}, "dwell and rise are too long"),
        ({"meta": {"bridge": -1}}, "bridge"),
        ({"meta": {"channels": ["u", "u"]}}, "'u' 2 times"),
        ({"meta": {"channel_details": {"v": {}}}}, "describes 'v'"),
        ({"meta": {"channel_details": {"u": {"range": [2, 1]}}}}, "range of u"),
        ({"meta": {"channel_details": {"u": {"jmup": 1}}}}, "jmup"),
        ({"meta": {"estimate_details": {"f": {"period": -1}}}}, "period of f"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(changes, message):
    with pytest.raises(FaultwaveError, match=message):
        Kernels.from_bytes(minimal_file(**changes))


def test_a_file_that_is_cut_short_or_damaged_is_refused(kernels):
    data = kernels.to_bytes()
    for end in range(0, len(data), 41):
        with pytest.raises(FaultwaveError, match=r"cut short|not a kernel file"):
            Kernels.from_bytes(data[:end])
    with pytest.raises(FaultwaveError, match=r"damaged.*taps"):
        Kernels.from_bytes(data.replace(kernels.taps.tobytes()[:8], bytes(8)))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FaultwaveError, match=r"absent\.npz: No such file"):
        Kernels.load(tmp_path / "absent.npz")


def test_other_thresholds_leave_the_original_alone(kernels):
    assert kernels.with_thresholds({"f": 4}).thresholds.tolist() == [4]
    assert kernels.thresholds.tolist() == [1]


@pytest.mark.parametrize("wanted", [{"g": 1}, *({"f": x} for x in (-1, np.nan, np.inf, "1", True, 10**400))])
def test_bad_thresholds_are_refused(kernels, wanted):
    with pytest.raises(FaultwaveError, match=r"no estimate 'g'|threshold of f"):
        kernels.with_thresholds(wanted)


def test_a_file_that_unpacks_to_too_much_is_refused(monkeypatch):
    monkeypatch.setattr("faultwave.kernels.file.MOST_UNPACKED_BYTES", 1 << 20)
    with pytest.raises(FaultwaveError, match="unpacks to 7 MiB"):
        Kernels.from_bytes(minimal_file(taps=np.zeros((500_000, 2, 1))))


def test_too_many_taps_are_refused():
    with pytest.raises(FaultwaveError, match="the limit is 2,000,000"):
        Kernels.from_bytes(minimal_file(taps=np.zeros((2_000_002, 2, 1), np.int8)))
