"""Shows how far a long command has come: as a bar on a terminal, and as a line for each step elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from faultwave_cli.output import messages


class ProgressDisplay:
    """The step that is under way, and the share of it that is done."""

    def __init__(self, bar: Progress) -> None:
        self._bar, self._task = bar, bar.add_task("", total=None)

    def begin(self, step: str) -> None:
        """Start a step. Its bar pulses until `advance` is called."""
        if self._bar.disable:
            messages.print(step)
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(step, total=None)

    def advance(self, share: float) -> None:
        self._bar.update(self._task, total=1, completed=share)


@contextmanager
def progress_display() -> Iterator[ProgressDisplay]:
    """Show progress on standard error. The bar is wiped at the end."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    bar = Progress(*columns, console=messages, transient=True, disable=not messages.is_interactive)
    if bar.disable:
        yield ProgressDisplay(bar)
        return
    with bar:
        yield ProgressDisplay(bar)
