"""The comparison with a release accepts additions, and reports every loss or change."""

import pytest

from tests.releases.pinned import RELEASES, differences

READY = {"kind": "ready", "seq": 100}


def test_the_first_release_is_still_pinned():
    assert "92239dd" in [folder.name for folder in RELEASES]


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({"a": 1}, {"a": 1, "b": 2}),
        ([READY], [{"kind": "something new"}, READY | {"detail": 1}]),
        ([0.3, None], [0.1 + 0.2, None]),
        ({"required": ["name"]}, {"required": []}),
    ],
)
def test_additions_and_rounding_pass(then, now):
    assert differences(then, now) == []


@pytest.mark.parametrize(
    ("then", "now"),
    [
        ({"a": None}, {"b": None}),
        ([READY], []),
        ([READY], [READY, {"kind": "blind"}]),
        ([READY], [READY | {"seq": 101}]),
        ([0.005], [0.005001]),
        ([0.005], [None]),
        ([0.005], [float("nan")]),
        ([True], [1]),
        ({"required": ["name"]}, {"required": ["name", "model"]}),
    ],
)
def test_losses_and_changes_are_reported(then, now):
    assert len(differences(then, now)) == 1
