"""One measured figure, and the table of them."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    unit: str
    beside: str = ""  # what it is compared with, in the same run
    target: str = ""
    met: bool | None = None


def show(figures: Iterable[Figure]) -> None:
    """As a Markdown table."""
    print("| What | Measured | Beside | Target |\n|---|---|---|---|")
    for figure in figures:
        value = f"{figure.value:,.0f}" if abs(figure.value) >= 100 else f"{figure.value:.3g}"
        outcome = {None: "", True: ": met", False: ": **missed**"}[figure.met]
        print(f"| {figure.what} | {value} {figure.unit} | {figure.beside} | {figure.target}{outcome} |")
    print(flush=True)
