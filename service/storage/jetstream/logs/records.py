"""Encodes one commit of a log as a record, and a record as one or more messages."""

import json
import struct
from collections.abc import Sequence

import msgspec

from faultwave.text import read_json
from service.storage.blocks import from_bytes, runs_of, to_bytes
from service.storage.interface import Batch, Clip, Document, StoredBlock

# Each message begins with its index, its record's number of messages, and the seq at which the record ends.
_PREFIX = struct.Struct("<HHQ")


class PackedSamples(msgspec.Struct, array_like=True):
    """A block of samples in the form in which it is stored."""

    seq: int
    rows: int
    channels: tuple[str, ...]
    content: bytes  # little-endian float64

    @classmethod
    def of(cls, block: StoredBlock) -> "PackedSamples":
        content = to_bytes(block.samples)
        return cls(block.seq, len(block.samples), block.channels, content)

    def block(self) -> StoredBlock:
        return StoredBlock(self.seq, from_bytes(self.content, self.rows), self.channels)

    def continues(self, earlier: "PackedSamples") -> bool:
        """Tell whether these samples follow the earlier ones without a gap or a change of channels."""
        return self.seq == earlier.seq + earlier.rows and self.channels == earlier.channels


def unpacked(run: Sequence[PackedSamples]) -> StoredBlock:
    """Make one block of samples of which each continues the one before."""
    content, rows = b"".join([each.content for each in run]), sum(each.rows for each in run)
    return PackedSamples(run[0].seq, rows, run[0].channels, content).block()


class Record(msgspec.Struct, array_like=True):
    """One batch as it is stored, in MessagePack. A later release may add fields at the end."""

    writer: str
    previous: int  # the position of the record before it
    next_seq: int
    keep_from: int
    samples: list[PackedSamples]
    base: int  # the position of the record that has its checkpoint; 0 if it has that itself
    checkpoint: str  # JSON
    outbox: str  # JSON: a key, an event and a clip or null for each event; empty if there is none
    note: Document

    def events(self) -> list[tuple[str, Document, Clip | None]]:
        """Return the key, the event and any clip for each event of the batch."""
        return [(key, event, clip and Clip(*clip)) for key, event, clip in read_json(self.outbox or "[]")]


_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Record).decode


def record_of(batch: Batch, writer: str, base: int) -> Record:
    """Make the record of a batch.

    `base` is the position of an earlier record with the same checkpoint, or 0.
    """
    outbox = [(key, event, batch.clips.get(key)) for key, event in batch.events.items()]
    return Record(
        writer=writer,
        previous=batch.expected,
        next_seq=batch.next_seq,
        keep_from=batch.first_needed,
        samples=[PackedSamples.of(run) for run in runs_of(batch)],
        base=base,
        checkpoint="" if base else json.dumps(batch.checkpoint),
        outbox=json.dumps(outbox) if outbox else "",
        note=batch.note,
    )


def split(record: Record, largest: int) -> list[bytes]:
    """Encode a record as messages of at most `largest` bytes."""
    content, room = _encode(record), largest - _PREFIX.size
    starts = range(0, len(content), room)
    return [
        _PREFIX.pack(index, len(starts), record.next_seq) + content[start : start + room]
        for index, start in enumerate(starts)
    ]


def join(messages: Sequence[bytes]) -> Record:
    """Decode a record from all its messages."""
    return _decode(b"".join([message[_PREFIX.size :] for message in messages]))


def prefix_of(message: bytes) -> tuple[int, int, int]:
    """Return a message's index in its record, and that record's number of messages and `next_seq`."""
    index, count, next_seq = _PREFIX.unpack_from(message)
    return index, count, next_seq
