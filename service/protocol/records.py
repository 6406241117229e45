"""Reads what is particular to a socket of many streams: its opening, and the records of its binary frames."""

import struct
from collections.abc import Iterator, Sequence

import numpy as np

from service.errors import Refusal
from service.limits import STREAMS_ON_SOCKET
from service.protocol.decoding import decode, shown
from service.protocol.frames import SEQ_LIMIT, Frame, seq_too_large

_HEADER = struct.Struct("<IIQ")  # the stream's index, the number of rows, and the seq
_LONGEST_NAME = 100
_RECORD = "A record is a uint32 index, a uint32 number of rows and a uint64 seq, and then the float64 rows."


def read_opening(frame: str | bytes) -> list[str]:
    """The names of the streams in a socket's first frame."""
    fields = decode(frame) if isinstance(frame, str) else {}
    if fields.keys() != {"streams"} or not isinstance(names := fields["streams"], list) or not names:
        raise Refusal("bad_frame", 'The first frame must be the text {"streams": ["a", "b", ...]}.')
    if len(names) > STREAMS_ON_SOCKET:
        raise Refusal("too_large", f"The limit is {STREAMS_ON_SOCKET:,} streams on a socket. Open another.")
    seen = set()
    for name in names:
        if not isinstance(name, str) or len(name) > _LONGEST_NAME:
            raise Refusal("bad_name", f"streams has {shown(name)}, which is not the name of a stream.")
        if name in seen:
            raise Refusal("bad_name", f"streams has {shown(name)} twice. List each stream once.")
        seen.add(name)
    return names


def read_records(frame: bytes, widths: Sequence[int]) -> Iterator[tuple[int | None, Frame | Refusal]]:
    """Yield each record's index, with its samples or the reason to refuse it.

    `widths` has each stream's number of channels, or 0 if that is not known. The index is None where the
    fault is of no one stream. After a record of the wrong length, reading goes on at the next header.
    """
    size, start = len(frame), 0
    if size < _HEADER.size or size % 8:
        yield None, Refusal("bad_frame", f"A frame of {size} bytes cannot consist of records. {_RECORD}")
        return
    values = np.frombuffer(frame, "<f8")
    header: tuple[int, int, int] | None = _HEADER.unpack_from(frame)
    while header:
        index, rows, seq = header
        width = widths[index] if index < len(widths) else 0
        first = start + _HEADER.size
        start = first + 8 * rows * width
        header = _header_at(frame, start)
        fits = bool(width and (header or start == size))
        if not fits:
            start = _next_header(frame, first)
            header = _header_at(frame, start)
        if index >= len(widths):
            message = f"A record has the index {index}, but the socket has {len(widths)} streams. {_RECORD}"
            yield None, Refusal("bad_frame", message)
        elif not fits:
            message = f"A record of {rows} rows of {width} channels has {start - first} bytes of samples."
            yield index, Refusal("bad_shape", f"{message} {_RECORD}")
        elif not rows:
            yield index, Refusal("bad_shape", "The record has no samples. Send at least one row.")
        elif seq + rows > SEQ_LIMIT:
            yield index, seq_too_large()
        else:
            # A copy, so that one stream's few rows do not keep a large frame in memory.
            yield index, Frame(seq, values[first // 8 : start // 8].reshape(rows, width).copy(), True)


def _header_at(frame: bytes, start: int) -> tuple[int, int, int] | None:
    """The header at this byte, if there is one.

    A sample is none: read as a header, any float64 above 1e-307 in size has more rows than a frame can hold,
    and a zero has no rows.
    """
    room = len(frame) - start - _HEADER.size
    if room < 0:
        return None
    index, rows, seq = _HEADER.unpack_from(frame, start)
    found = 8 * rows <= room if rows else (index or seq) and seq < SEQ_LIMIT
    return (index, rows, seq) if found else None


def _next_header(frame: bytes, start: int) -> int:
    """The byte at which the first record with any rows begins from `start` on, or else the frame's end."""
    rows, stretch = np.frombuffer(frame, "<u4")[1::2], 256
    word, last = start // 8, len(rows) - 2
    while word < last:  # in growing stretches, so that the cost follows the record's length
        counts = rows[word : min(word + stretch, last)]
        found = np.flatnonzero((counts > 0) & (counts <= last - np.arange(word, word + len(counts))))
        if len(found):
            return 8 * (word + int(found[0]))
        word, stretch = word + stretch, 2 * stretch
    return len(frame)
