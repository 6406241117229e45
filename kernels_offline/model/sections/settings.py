"""The `alarms` and `calibration` sections, which every model has."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from kernels_offline.documents.expressions import Parameters, count, not_negative, positive
from kernels_offline.documents.values import Reader, flag, read, sequence, text
from kernels_offline.model.model import AlarmSettings


def read_alarms(value: object, parameters: Parameters) -> AlarmSettings:
    checks = {"dwell": positive, "rise": not_negative, "bridge": count}
    readers = {name: partial(check, parameters=parameters) for name, check in checks.items()}
    return AlarmSettings(**read(value, "alarms", readers))


def read_calibration(value: object) -> dict[str, Any]:
    amount = partial(not_negative, parameters={})

    def fitted(item: object, key: str) -> list[str]:
        names = list(item) if isinstance(item, Mapping) else sequence(item, key)
        return [text(name, key) for name in names]

    readers: dict[str, Reader] = {
        "recording": text,
        "seconds": amount,
        "factor": amount,
        "fitted": fitted,
        "short": flag,
    }
    return read(value, "calibration", readers)
