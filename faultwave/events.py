"""Events: plain dictionaries of JSON values."""

from typing import Any, TypeAlias

Event: TypeAlias = dict[str, Any]


def event(kind: str, seq: int, step: float, **details: Any) -> Event:
    # Fifteen digits drop the product's rounding, as in 3 × 0.1 = 0.30000000000000004.
    return {"kind": kind, "seq": seq, "t": float(f"{seq * step:.15g}"), **details}
