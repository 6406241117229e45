"""How a calibration tells its caller how far it has come."""

from collections.abc import Callable


class Steps:
    """Announces each step once, in words, and then passes on the share of it that is done."""

    def __init__(
        self, begin: Callable[[str], object] | None, advance: Callable[[float], object] | None
    ) -> None:
        self._begin, self._advance, self._step = begin, advance, ""

    def __call__(self, step: str, share: float | None = None) -> None:
        if self._begin and step != self._step:
            self._begin(step)
        self._step = step
        if self._advance and share is not None:
            self._advance(min(share, 1.0))
