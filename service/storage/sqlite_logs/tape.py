"""The tape, on which a commit puts the small blocks of all streams one after another.

A row for each block would leave pages half empty, and would touch a page of the index for each stream. The
tape is one sequence of bytes, which the table `tape` holds in chunks. It grows at its end and is trimmed at
its start, and an address is never used twice. A list of *places* says where a stream's blocks lie on it.
"""

import sqlite3
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import msgspec

Place: TypeAlias = tuple[int, int]  # a block's address and its length in bytes
PLACE = struct.Struct("<QI")  # as the journal keeps it

# Part of the stored format. A chunk fills two overflow pages and an eighth of a leaf page exactly. Deleting
# it rewrites only the leaf.
_CHUNK = 8668
_TRIMMED_CHUNKS = 500  # in one transaction, so that commits get their turn in between

# Each is one statement with one result, because after every step a thread must win the interpreter back.
_WRITE = (
    f"INSERT INTO tape SELECT :first + value, substr(:content, value * {_CHUNK} + 1, {_CHUNK}) "
    "FROM json_each(:chunks) WHERE true ON CONFLICT (id) DO UPDATE SET content = excluded.content"
)
_READ = (
    "SELECT json_group_object(CAST(key AS TEXT), "
    "hex(substr(content, json_extract(value, '$[1]') + 1, json_extract(value, '$[2]')))) "
    "FROM json_each(?) CROSS JOIN tape ON tape.id = json_extract(value, '$[0]')"
)


class End(NamedTuple):
    """Where the tape ends."""

    address: int
    unfilled: bytes  # what the last chunk holds, if it is not full


def _last_chunk(db: sqlite3.Connection) -> int:
    """The address at which the last chunk begins."""
    return int(db.execute("SELECT coalesce(max(id), 0) FROM tape").fetchone()[0]) * _CHUNK


def find_end(db: sqlite3.Connection) -> End:
    """Where to go on after a restart, which is with a new chunk."""
    return End(_last_chunk(db) + _CHUNK, b"")


def write(db: sqlite3.Connection, end: End, blocks: list[bytes]) -> End:
    """Add blocks at the end of the tape, and return its new end."""
    if not blocks:
        return end
    first, size = end.address // _CHUNK, len(end.unfilled) + sum(map(len, blocks))
    # The last chunk is padded. A row that grew would split its page, and leave it mostly empty.
    content = b"".join([end.unfilled, *blocks, bytes(-size % _CHUNK)])
    chunks = msgspec.json.encode(list(range(len(content) // _CHUNK))).decode()
    db.execute(_WRITE, {"first": first, "content": content, "chunks": chunks})
    return End(first * _CHUNK + size, content[size - size % _CHUNK : size])


def read(db: sqlite3.Connection, places: Iterable[Place]) -> bytes | None:
    """Return the blocks at these places, joined, or None if the tape no longer has them all."""
    parts, size = [], 0
    for address, length in places:
        size += length
        chunk, offset = divmod(address, _CHUNK)
        while length:
            taken = min(length, _CHUNK - offset)
            parts.append((chunk, offset, taken))
            chunk, offset, length = chunk + 1, 0, length - taken
    (text,) = db.execute(_READ, (msgspec.json.encode(parts).decode(),)).fetchone()
    found = msgspec.json.decode(text, type=dict[int, str])
    content = bytes.fromhex("".join([found.get(index, "") for index in range(len(parts))]))
    return content if len(content) == size else None


def packed(places: Iterable[Place]) -> bytes:
    """Encode places in a few bytes each, as the distance from the block before and the length."""
    numbers, end = [], 0
    for address, length in places:
        numbers += [address - end, length]
        end = address + length
    return msgspec.msgpack.encode(numbers)


def unpacked(content: bytes) -> Iterator[Place]:
    """Undo `packed`."""
    try:
        numbers, end = msgspec.msgpack.decode(content, type=list[int]), 0
    except msgspec.DecodeError as error:
        raise corruption("a list of places on its tape cannot be read") from error
    for distance, length in zip(numbers[::2], numbers[1::2], strict=False):
        yield end + distance, length
        end += distance + length


def corruption(what: str) -> sqlite3.DatabaseError:
    """An error like SQLite's own for a corrupt file, for damage that SQLite cannot see."""
    error = sqlite3.DatabaseError(what)
    error.sqlite_errorcode = sqlite3.SQLITE_CORRUPT
    return error


def trim(db: sqlite3.Connection, address: int) -> bool:
    """Delete some of the chunks that lie wholly before an address. Return whether more may be left."""
    address = min(address, _last_chunk(db))  # which stays, so that a restart knows where the tape ends
    some = f"SELECT id FROM tape WHERE id < ? ORDER BY id LIMIT {_TRIMMED_CHUNKS}"
    deleted = db.execute(f"DELETE FROM tape WHERE id IN ({some})", (address // _CHUNK,)).rowcount
    return deleted == _TRIMMED_CHUNKS
