"""Past estimates. They are not stored, but worked out again from the stored samples."""

from collections.abc import AsyncGenerator

from faultwave import Kernels, Monitor
from faultwave.monitoring.result import Result
from faultwave.monitoring.saved_state import warm_monitor_start
from service.storage.interface import Block, Store
from service.streams.replay import replayed


def past_results(
    store: Store, log: str, kernels: Kernels, start: int, end: int
) -> AsyncGenerator[tuple[Block, Result]]:
    """The stored samples from `start` to before `end`, with what these kernels make of them."""
    first = warm_monitor_start(kernels, start)
    return replayed(store.samples(log, first), Monitor(kernels, start=first), start, end)
