import re
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from faultwave.kernels.signals import Channel, Estimate
from kernels_offline.analysis.report import report_html
from tests.faultwave.synthetic import make_kernels

TAPS = np.ones((5, 1, 1))


def words(page):
    return " ".join(re.sub(r"<[^>]*>", " ", page).split())


def test_the_page_is_complete_and_self_contained(benchmark_kernels):
    page = report_html(benchmark_kernels)
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"] * 18
    assert "<script" not in page
    assert f"Smallest sure fault {2 * benchmark_kernels.thresholds[2]:.4g}" in words(page)
    assert "Detected within 30 s Isolated within 60 s" in words(page)
    assert "Passed when designed" in words(page)


def test_noises_share_in_squares_and_the_floor_takes_the_rest():
    estimate = Estimate(name="f", bounded=3, noise=5, floor=10)
    design = {"bounded_parts": {"d": [3]}, "noise_parts": {"a": [3], "b": [4]}}
    text = words(report_html(make_kernels(TAPS, estimates=(estimate,), thresholds=[10], design=design)))
    assert "d guaranteed 3 30% a statistical 3 18% b statistical 4 32% Floor empirical 10 20%" in text


def test_names_stay_text_in_several_threads():
    name = "_<b>$\\x$ 泵"
    kernels = make_kernels(
        TAPS,
        name=name,
        channels=(Channel(name=name),),
        estimates=(Estimate(name=name, unit=name, description=name, bounded=1),),
        design={"warnings": [name], "planner": name, "bounded_parts": {name: [1]}},
    )
    with ThreadPoolExecutor(3) as pool:
        for page in pool.map(report_html, [kernels] * 3):
            assert name not in page and "_&lt;b&gt;$\\x$ 泵" in page


@pytest.mark.parametrize("taps", [np.zeros((1, 1, 1)), 1e308 * TAPS])
def test_a_bare_file_with_nonsense_for_facts_still_gets_a_page(taps):
    design = {"T0": "soon", "warnings": 3, "residual": [], "bounded_parts": {"d": []}, "faults": ["a", "b"]}
    estimates = (Estimate(name="f", bounded=1),)
    text = words(report_html(make_kernels(taps, design=design, estimates=estimates, M_E=taps)))
    assert "record no self-check" in text and "Not drawn" in text and "All bounded disturbances" in text
