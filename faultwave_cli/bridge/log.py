"""The bridge's log, in which a trouble that goes on takes one line a minute."""

import logging
import math
import time
from collections import Counter
from collections.abc import Hashable

log = logging.getLogger("faultwave.bridge")

_QUIET = 60.0  # seconds


class Warnings:
    """Logs the first warning on each subject at once, and counts those that follow too soon."""

    def __init__(self) -> None:
        self._logged: dict[Hashable, float] = {}
        self._withheld: Counter[Hashable] = Counter()

    def warn(self, subject: Hashable, message: str) -> None:
        now = time.monotonic()
        if now - self._logged.get(subject, -math.inf) < _QUIET:
            self._withheld[subject] += 1
            return
        self._logged[subject] = now
        withheld = self._withheld.pop(subject, 0)
        log.warning("%s%s", message, f" ({withheld:,} more since the last such line)" if withheld else "")
