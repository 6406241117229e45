"""Carrying a stream's verdicts and blindness over to a monitor with other kernels or thresholds."""

from collections.abc import Collection
from typing import Any, TypeAlias

from faultwave.estimators.registry import timing_of
from faultwave.kernels.kernels import Kernels
from faultwave.monitoring.snapshots import Snapshot

News: TypeAlias = list[tuple[str, dict[str, Any]]]  # the kind and the details of each event


def carry_over(old: Snapshot, new: Snapshot, kernels: Kernels, comparable: Collection[str]) -> News:
    """Change the `new` snapshot so that it continues the `old` one, and say what operators must be told."""
    new["announced"] = old.get("announced", {})
    _carry_frozen(old["screen"], new["screen"], new["seq"] + timing_of(kernels).warm_up - 1)
    return [
        *_carry_verdicts(old["judge"], new["judge"], kernels, comparable),
        *_carry_estimator(old, new),
        *_carry_blindness(old["screen"], new["screen"]),
    ]


def _carry_verdicts(old: Snapshot, new: Snapshot, kernels: Kernels, comparable: Collection[str]) -> News:
    """An estimate that still raises alarms keeps its verdict. The alarms of any other are cleared."""
    kept = {each.name for each in kernels.estimates if each.alarm}.intersection(old["tracks"])
    for name, track in new["tracks"].items():
        track.update(verdict="normal", normal_at=0, armed=[])
        if name in old["tracks"]:
            track["peaks"] = [max(*track["peaks"], *old["tracks"][name]["peaks"]), 0.0]
        if name in kept:
            before = old["tracks"][name]
            track.update(verdict=before["verdict"], normal_at=before["normal_at"])
            # Evidence counts towards an isolation only if it would be evidence now.
            if name in comparable:
                track["armed"] = before["armed"]
    undecided = any(track["verdict"] == "suspect" for track in new["tracks"].values())
    new.update(seen=old["seen"], filled=0, fruitless=old["fruitless"] and undecided)
    new["covered_until"] = old.get("covered_until", -1)
    ended: News = [
        ("cleared", {"name": name})
        for name, track in old["tracks"].items()
        if name not in kept and track["verdict"] == "isolated"
    ]
    return [*ended, ("cleared", {})] if old["fruitless"] and not undecided else ended


def _carry_estimator(old: Snapshot, new: Snapshot) -> News:
    """A leak keeps its onset and its volume if it can.

    A disagreement is ended if nothing else would end it.
    """
    if "estimator" in old and old["estimator"].get("layout") == new.get("estimator", {}).get("layout", False):
        new["estimator"] = old["estimator"]
    new["disagreeing"] = old.get("disagreeing", False) and "estimator" in new
    ended = old.get("disagreeing") and not new["disagreeing"]
    return [("agreement", {"name": next(iter(old["judge"]["tracks"]))})] if ended else []


def _carry_frozen(old: Snapshot, new: Snapshot, ready_at: int) -> None:
    """A channel that froze before the samples that the new monitor has seen was never noisy in its eyes.

    Nor has it seen what showed a flow meter to be dead.
    """
    if old["cause"] != "frozen" or new["cause"]:
        return
    dead = "zeros" in new and "dead" in old.get("zeros", {}).get("kinds", ())
    if dead:
        new["zeros"] = old["zeros"]
    same = old["runs"]["values"] == new["runs"]["values"]
    if dead or (same and any(old["replaced"]) and new["runs"].get("limits") != old["runs"].get("limits")):
        new.update(
            runs=old["runs"],
            named=old.get("named", []),
            replaced=old["replaced"],
            cause="frozen",
            ready_at=ready_at,
            good_at=ready_at,
        )


def _carry_blindness(old: Snapshot, new: Snapshot) -> News:
    if not new["cause"]:
        return [("ready", {"cause": old["cause"]})] if old["cause"] else []
    new["cause"] = old["cause"] or "kernels changed"
    return [] if old["cause"] else [("blind", {"cause": new["cause"], "ready_at": new["ready_at"]})]
