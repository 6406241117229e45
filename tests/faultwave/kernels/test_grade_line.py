import math
from dataclasses import replace

import numpy as np
import pytest

from faultwave.kernels.grade_line import grade_line, line_of
from faultwave.kernels.pipe import CHANNELS, Section
from faultwave.kernels.signals import Channel, Ratio
from tests.leaking_line import line_kernels
from tests.service.support import small_kernels


def darcy(length, bore, flow):
    """The metres of head that this many m³/h lose, at a friction factor of 0.02."""
    speed = flow / 3600 / (math.pi * bore**2 / 4)
    return 0.02 * length / bore * speed**2 / (2 * 9.80665)


@pytest.fixture
def kernels():
    """3 km of 300 mm in two sections, then 1 km of 200 mm, to an outlet 40 m up."""
    kernels = line_kernels()
    sizes = [(1000, 0.3), (2000, 0.3), (1000, 0.2)]
    sections = tuple(Section(length=L, diameter=D, wave_speed=1000, friction=0.02) for L, D in sizes)
    pipe = replace(kernels.marching.pipe, sections=sections, elevation=40)
    return replace(kernels, marching=replace(kernels.marching, pipe=pipe))


def test_the_stations_are_the_ends_and_the_changes_of_bore(kernels):
    stations = [(each.distance, each.bore) for each in line_of(kernels).stations]
    assert stations == [(0, 0.3), (3000, 0.2), (4000, None)]
    assert line_of(small_kernels()) is None


def test_the_head_bends_at_the_leak_and_at_the_change_of_bore(kernels):
    losses = [darcy(500, 0.3, 300), darcy(2500, 0.3, 200), darcy(1000, 0.2, 200)]
    heads = 200 - np.cumsum(losses)
    readings = {"H_in": 200, "Q_in": 300, "H_out": heads[-1] - 40, "Q_out": 200}
    corners = dict(grade_line(kernels, readings, leak_at=500))
    assert [corners[distance] for distance in (0, 500, 3000, 4000)] == pytest.approx([200, *heads])


def test_the_head_meets_both_gauges_in_a_transient_and_needs_every_reading(kernels):
    readings = {"H_in": 100, "Q_in": -50, "H_out": 150, "Q_out": 400}
    first, *_, last = grade_line(kernels, readings)
    assert (first, last) == ((0, 100), pytest.approx((4000, 190)))
    assert grade_line(kernels, readings | {"Q_in": math.nan}) == []
    assert grade_line(kernels, readings | {"Q_in": 1e300}) == []


@pytest.mark.parametrize(("outlet_unit", "corners"), [("bar", [(0, 8), (900, 5)]), ("psi", [])])
def test_linear_kernels_give_a_straight_line_between_like_gauges(outlet_unit, corners):
    units = ("bar", "m3/h", outlet_unit, "m3/h")
    kernels = replace(
        small_kernels(),
        channels=tuple(Channel(name=name, unit=unit) for name, unit in zip(CHANNELS, units, strict=True)),
        taps=np.zeros((2, 4, 2)),
        offsets=np.zeros(4),
        ratios=(Ratio(name="position", numerator="g", denominator="f", limits=(0, 900), unit="m"),),
    )
    assert grade_line(kernels, dict(zip(CHANNELS, (8, 1, 5, 1), strict=True))) == corners
