"""Events: plain dictionaries of JSON values."""

from typing import Any, TypeAlias

Event: TypeAlias = dict[str, Any]


def seconds(seq: int, step: float, origin: float = 0.0) -> float:
    """The time of a sample."""
    # Fifteen digits drop the product's rounding, as in 3 × 0.1 = 0.30000000000000004.
    return float(f"{origin + seq * step:.15g}")


def event(kind: str, seq: int, step: float, **details: Any) -> Event:
    return {"kind": kind, "seq": seq, "t": seconds(seq, step), **details}
