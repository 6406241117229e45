"""Simulated recordings through designed kernels and a monitor: the whole job, on the benchmark."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from faultwave import FaultwaveError, Monitor
from kernels_offline import ModelError, design, load_model
from kernels_offline.simulator.simulation import simulate

NAMES = ("f1", "f2", "f3")
ONSETS = {"f1": 70, "f2": 140, "f3": 210}


def alarms(result):
    return [event for event in result.events if event["kind"] != "ready"]


def isolations(result):
    """When each fault was first isolated."""
    return {event["name"]: event["t"] for event in reversed(result.events) if event["kind"] == "isolated"}


def errors(run, result):
    return result.estimates - np.column_stack(list(run.faults.values()))


@pytest.fixture(scope="module")
def paper_run(benchmark_model):
    return simulate(benchmark_model)


def test_the_papers_faults_are_each_detected_and_then_isolated(paper_run, benchmark_kernels):
    result = Monitor(benchmark_kernels).push(paper_run.samples)
    isolated = isolations(result)
    detections = [event["t"] for event in result.events if event["kind"] == "detected"]
    assert alarms(result)[0]["t"] > 70
    for name, onset in ONSETS.items():
        assert onset + 30 <= isolated[name] < onset + 70
        assert any(onset < t < onset + 30 for t in detections)


def test_the_papers_faults_are_estimated_within_their_thresholds(paper_run, benchmark_kernels):
    result = Monitor(benchmark_kernels).push(paper_run.samples)
    settled = paper_run.t % 70 > 30.01
    assert (np.abs(errors(paper_run, result)[settled]) < benchmark_kernels.thresholds).all()
    assert (np.abs(result.estimates[paper_run.t > 240]).max(axis=0) > [4.202, 8.102, 11.792]).all()


def test_the_worst_case_reaches_each_threshold_and_passes_none(benchmark_model, benchmark_kernels):
    def shares(refine):
        run = simulate(benchmark_model, "benchmark-worst-case", kernels=benchmark_kernels, refine=refine)
        return Monitor(benchmark_kernels).push(run.samples).estimates / benchmark_kernels.thresholds

    coarse, fine = shares(1), shares(2)
    own_error = np.nanmax(np.abs(coarse - fine))
    aimed = coarse[[14000, 27000, 40000], [0, 1, 2]]
    assert own_error < 1e-4
    assert (aimed >= 0.99).all()
    assert np.nanmax(np.abs(coarse)) <= 1 + own_error


def test_the_worst_case_through_every_port():
    model = load_model("general")
    kernels = design(model)
    cases = [{"estimate": fault.name, "at": 15 * (k + 1)} for k, fault in enumerate(model.faults)]
    run = simulate(model, {"duration": 50, "worst_case": cases}, kernels=kernels)
    shares = Monitor(kernels).push(run.samples).estimates / kernels.thresholds
    np.testing.assert_allclose(shares[[3000, 6000, 9000], [0, 1, 2]], 1, atol=1e-3)


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ([{"estimate": "F1", "at": 40}], r"worst_case\[0\].estimate: .*did you mean 'f1'"),
        ([{"estimate": "f1", "at": 20}], r"worst_case\[0\].at: the first estimate comes at 30 s"),
        ([{"estimate": "f1", "at": 60}, {"estimate": "f2", "at": 40}], "at least 30 s apart"),
    ],
)
def test_a_worst_case_that_cannot_be_built(benchmark_model, benchmark_kernels, cases, message):
    with pytest.raises(ModelError, match=message):
        simulate(benchmark_model, {"duration": 70, "worst_case": cases}, kernels=benchmark_kernels)


def test_a_worst_case_needs_this_models_kernels(benchmark_model, benchmark_kernels):
    others = replace(benchmark_kernels, disturbances=("a", "b"))
    with pytest.raises(FaultwaveError, match="Design them from this model"):
        simulate(benchmark_model, "benchmark-worst-case", kernels=others)


@pytest.mark.parametrize(
    ("d1", "d2"),
    [
        ({"random": 1, "interval": 0.05}, {"random": 1, "interval": 4}),
        ("0.7*sign(sin(t*t/40))", "-0.3*sign(sin(0.6*t))"),
    ],
    ids=["random", "bang-bang"],
)
def test_admissible_disturbances_raise_no_alarm(benchmark_model, benchmark_kernels, d1, d2):
    scenario = {
        "duration": 150,
        "inputs": {"u1": "10*sin(t)", "u2": "5*step(t - 41.3)"},
        "disturbances": {"wave": "10*cos(t/2)", "d1": d1, "d2": d2},
    }
    result = Monitor(benchmark_kernels).push(simulate(benchmark_model, scenario).samples)
    assert np.nanmax(np.abs(result.estimates) / benchmark_kernels.thresholds) > 0.2
    assert alarms(result) == []


DURATION = 310
# Two shapes that span each fault's signal model. Those that begin with a jump ring for the whole run.
SHAPES = {"f1": ("cos(elapsed/3)", "sin(elapsed/3)"), "f2": ("1", "elapsed/30"), "f3": ("1", "1")}


@pytest.fixture(scope="module")
def responses(benchmark_model):
    """The plant is linear and time-invariant, so any run is a sum of these, shifted and scaled."""

    def samples(**signals):
        return simulate(benchmark_model, {"duration": DURATION, **signals}).samples

    units = {
        name: [samples(faults={name: {"onset": 0.001, "value": shape}}) for shape in dict.fromkeys(shapes)]
        for name, shapes in SHAPES.items()
    }
    healthy = samples(
        inputs={"u1": "sin(t)", "u2": "cos(0.3*t)"},
        disturbances={"wave": "sin(t/2)", "d1": "random", "d2": "random"},
    )
    return {"healthy": healthy, **units}


def three(strategy):
    return st.tuples(strategy, strategy, strategy)


@given(
    order=st.permutations(NAMES),
    count=st.integers(1, 3),
    delays=three(st.integers(0, 6000)),
    exponents=three(st.floats(-2, 9)),
    signs=three(st.sampled_from([-1, 1])),
    mixes=three(st.floats(0, 1)),
)
@example(order=NAMES, count=3, delays=(0, 0, 0), exponents=(9, 9, 9), signs=(1, 1, 1), mixes=(0, 0, 0))
@example(order=NAMES, count=1, delays=(0, 0, 0), exponents=(9, 0, 0), signs=(1, 1, 1), mixes=(0, 0, 0))
@example(order=NAMES[::-1], count=3, delays=(0, 0, 0), exponents=(1, 5, 9), signs=(1, 1, 1), mixes=(0, 0, 0))
def test_faults_are_isolated_once_they_exist_and_never_before(
    responses, benchmark_kernels, order, count, delays, exponents, signs, mixes
):
    kernels, samples = benchmark_kernels, responses["healthy"].copy()
    onsets, sizes, start = {}, {}, 11000
    for name, delay, exponent, sign, mix in zip(order[:count], delays, exponents, signs, mixes, strict=False):
        start += delay
        shape = (1 - mix) * responses[name][0] + mix * responses[name][-1]
        samples[start:] += sign * 10**exponent * shape[:-start]
        onsets[name], sizes[name] = start * kernels.step, 10**exponent
        start += round(kernels.dwell / kernels.step)

    result = Monitor(kernels).push(samples)
    isolated = isolations(result)
    assert all(event["t"] > onsets[order[0]] for event in alarms(result))
    assert all(name in onsets and t > onsets[name] for name, t in isolated.items())
    # A fault may hide under its threshold, or under the crosstalk of one that is thousands of times larger.
    plain = {name for name, size in sizes.items() if size > 3 + 1e-3 * max(sizes.values())}
    assert plain <= set(isolated)
    assert not plain or alarms(result)[0]["kind"] == "detected"


def test_a_jump_leaks_less_into_other_estimates_than_the_kernels_allow(responses, benchmark_kernels):
    for index, name in enumerate(NAMES):
        estimates = Monitor(benchmark_kernels).push(responses[name][0]).estimates[10002:]
        others = np.arange(3) != index
        leaks = np.abs(estimates).max(axis=0)
        assert leaks[index] == pytest.approx(1, abs=1e-5)
        assert (leaks[others] < benchmark_kernels.crosstalk[others, index]).all()
