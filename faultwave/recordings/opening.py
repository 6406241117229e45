"""Opens a file as a table, whatever its format."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from faultwave.kernels.signals import Channel
from faultwave.recordings.formats.recognition import format_of
from faultwave.recordings.options import Notes, ReadOptions
from faultwave.recordings.parsing.table import Table
from faultwave.recordings.parsing.text import decode, read_lines


@contextmanager
def open_table(
    path: Path, channels: Sequence[Channel], options: ReadOptions, notes: Notes
) -> Iterator[tuple[Table, Callable[[], float] | None]]:
    """The file's table, and a function that tells the share of it that has been read, if that is known."""
    if other := format_of(path):
        with closing(other.rows(path, channels, options, notes)) as rows:
            yield Table.of_cells(rows, channels), None
        return
    with path.open("rb") as stream, decode(stream, options.encoding) as text:
        size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
        yield Table(read_lines(text), channels), (lambda: stream.tell() / size) if size else None
