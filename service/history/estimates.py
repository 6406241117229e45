"""Past estimates. They are not stored, but worked out again from the stored samples.

A new monitor does that, so it knows nothing of a fault's onset that lies before the samples that warm it up.
"""

from collections.abc import AsyncGenerator, Sequence
from contextlib import aclosing

from faultwave import Kernels, Monitor
from faultwave.estimators.registry import timing_of
from faultwave.monitoring.result import Result, rows_of
from faultwave.monitoring.saved_state import warm_monitor_start
from service.storage.interface import Block, Store
from service.streams.checkpoint import new_monitor, slowness_in
from service.streams.replay import replayed, rows_at_once

_FEWEST_KEPT, _MOST_KEPT = 2, 32  # monitors
_MOST_SAMPLES = 4_000_000  # in the memories of all of them


async def past_results(
    store: Store, log: str, kernels: Kernels, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The stored samples from `start` to before `end`, with what these kernels make of them."""
    monitor = await monitor_for_history(store, log, kernels, warm_monitor_start(kernels, start))
    async with aclosing(replayed(store.samples(log, monitor.next_seq), monitor, start, end)) as results:
        async for each in results:
            yield each


async def monitor_for_history(store: Store, log: str, kernels: Kernels, start: int) -> Monitor:
    """A new monitor, with the thresholds that the stream's slow tags call for at present."""
    return new_monitor((await store.head(log)).checkpoint, kernels, start)


class HistoryMonitors:
    """Keeps the monitors of the latest requests, as a live plot or a next page soon asks for what follows.

    To warm a new monitor up each time would take far more samples than those few.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: dict[tuple[str, Kernels, int], Monitor] = {}  # by log, kernels and next seq
        self._ahead: dict[tuple[str, Kernels, int], list[Result]] = {}  # of the pages that follow that seq

    async def results(
        self, log: str, kernels: Kernels, start: int, end: int, slowness: Sequence[float]
    ) -> AsyncGenerator[tuple[Block, Result]]:
        """As `past_results`, but with the monitor that stopped at `start`, if that is still kept."""
        kept = self._waiting.pop((log, kernels, start), None)
        monitor = kept or Monitor(kernels, start=warm_monitor_start(kernels, start))
        monitor.allow_for(slowness)
        async for each in replayed(self._store.samples(log, monitor.next_seq), monitor, start, end):
            yield each
        self._waiting[log, kernels, monitor.next_seq] = monitor
        while len(self._waiting) > _FEWEST_KEPT and (
            len(self._waiting) > _MOST_KEPT
            or sum(timing_of(key[1]).memory for key in self._waiting) > _MOST_SAMPLES
        ):
            del self._waiting[next(iter(self._waiting))]

    async def page(self, log: str, kernels: Kernels, start: int, end: int, rows: int) -> list[Result]:
        """The results for up to this many samples, from the first that is stored at or after `start`."""
        results = self._ahead.pop((log, kernels, start), None) or await self._pages(
            log, kernels, start, end, rows
        )
        if not results:
            return []
        cut = min(end, results[0].seq + rows)
        page = [rows_of(each, 0, cut - each.seq) for each in results if each.seq < cut]
        rest = [rows_of(each, max(0, cut - each.seq), _end(each)) for each in results if _end(each) > cut]
        if page and rest:
            self._ahead[log, kernels, _end(page[-1])] = rest
            while len(self._ahead) > _FEWEST_KEPT:
                del self._ahead[next(iter(self._ahead))]
        return page

    async def _pages(self, log: str, kernels: Kernels, start: int, end: int, rows: int) -> list[Result]:
        """The results for one page of so many rows, or for as many pages as are best filtered at once."""
        async for block in self._store.samples(log, start):
            if (first := max(start, block.seq)) >= end:
                break
            if first < block.end:
                slowness = slowness_in((await self._store.head(log)).checkpoint, kernels)
                end = min(end, first + rows * max(1, rows_at_once(kernels) // rows))
                return [each async for _, each in self.results(log, kernels, start, end, slowness)]
        return []


def _end(result: Result) -> int:
    return result.seq + len(result.estimates)
