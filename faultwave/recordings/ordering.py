"""Puts the parts of a recording in the order of time. What must wait does so in a temporary file."""

import pickle
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from tempfile import TemporaryFile
from typing import IO, TypeVar

import numpy as np

from faultwave.arrays import Floats
from faultwave.errors import FaultwaveError
from faultwave.recordings.parsing.parts import Readings, WideRows

_Part = TypeVar("_Part", Readings, WideRows)

_RECORD = np.dtype([("channel", np.int32), ("time", np.float64), ("value", np.float64)])
_PAGE = 256  # readings. The first time of each page stays in memory.
_PAGES_AT_ONCE = 128


def oldest_first(first: _Part, rest: Iterable[_Part]) -> Iterator[_Part]:
    """All the parts, turned round if the times in the first one mostly fall."""
    times = (
        first.times[np.argsort(first.channels, kind="stable")] if isinstance(first, Readings) else first.times
    )
    intervals = np.diff(times)
    if np.count_nonzero(intervals < 0) <= 2 * np.count_nonzero(intervals > 0):
        yield from chain([first], rest)
        return
    with TemporaryFile() as spill:
        places = [_append(spill, pickle.dumps(part)) for part in chain([first], rest)]
        for place in reversed(places):
            spill.seek(place)
            yield pickle.load(spill).backwards()


def by_time(parts: Iterable[Readings]) -> Iterator[Readings]:
    """The readings sorted by time, channel and value. Those of one time are in one part."""
    with TemporaryFile() as spill:
        runs: list[tuple[int, int, Floats, float]] = []  # place, length, each page's first time, last time
        for part in parts:
            if len(part.times):
                run = np.rec.fromarrays(list(part.at(part.times.argsort())), dtype=_RECORD)
                runs.append(
                    (
                        _append(spill, run.tobytes()),
                        len(run),
                        run["time"][::_PAGE].copy(),
                        float(run["time"][-1]),
                    )
                )
        if not runs:
            raise FaultwaveError("there are no samples. Every cell of the channels is empty.")
        cuts = np.unique(np.sort(np.concatenate([run[2] for run in runs]))[::_PAGES_AT_ONCE])
        for begin, end in pairwise([*cuts.tolist(), np.inf]):
            pieces = []
            for place, length, pages, last in runs:
                if pages[0] < end and last >= begin:
                    first, stop = (
                        max(0, int(pages.searchsorted(begin)) - 1) * _PAGE,
                        int(pages.searchsorted(end)) * _PAGE,
                    )
                    spill.seek(place + first * _RECORD.itemsize)
                    read = np.frombuffer(spill.read((min(stop, length) - first) * _RECORD.itemsize), _RECORD)
                    pieces.append(read[(read["time"] >= begin) & (read["time"] < end)])
            records = np.concatenate(pieces)
            found = Readings(records["channel"].astype(np.intp), records["time"], records["value"])
            yield found.at(np.lexsort((found.values, found.channels, found.times)))


def _append(spill: IO[bytes], content: bytes) -> int:
    place = spill.tell()
    try:
        spill.write(content)
    except OSError as error:
        raise FaultwaveError(
            f"its rows cannot be put in order in a temporary file: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from error
    return place
