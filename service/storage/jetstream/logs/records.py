"""Encodes one commit of a log as a record, and a record as one or more messages."""

import json
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from faultwave.text import read_json
from service.storage.blocks import from_bytes, runs_of, to_bytes
from service.storage.interface import Batch, Clip, Document, StoredBlock
from service.storage.jetstream.client.pages import StoredMessage

# Each message begins with its index, its record's number of messages, and the seq at which the record ends.
_PREFIX = struct.Struct("<HHQ")


class PackedSamples(msgspec.Struct, array_like=True, gc=False):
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


def joined(pieces: Iterable[PackedSamples]) -> list[PackedSamples]:
    """Return the same samples, in one piece for each run that has no gap and no change of channels."""
    runs: list[list[PackedSamples]] = []
    for piece in pieces:
        if runs and piece.continues(runs[-1][-1]):
            runs[-1].append(piece)
        else:
            runs.append([piece])
    return [
        PackedSamples(
            run[0].seq,
            run[-1].seq + run[-1].rows - run[0].seq,
            run[0].channels,
            b"".join([each.content for each in run]),
        )
        for run in runs
    ]


class RecordStart(msgspec.Struct, array_like=True, gc=False):
    """The first fields of a record, which are all that a reader of samples decodes."""

    writer: str
    previous: int  # the position of the record before it
    next_seq: int
    keep_from: int
    samples: list[PackedSamples]


class Record(RecordStart):
    """One batch as it is stored, in MessagePack. A later release may add fields at the end."""

    base: int  # the position of the record that has its checkpoint; 0 if it has that itself
    checkpoint: str  # JSON
    outbox: str  # JSON: a key, an event and a clip or null for each event; empty if there is none
    note: Document

    def events(self) -> list[tuple[str, Document, Clip | None]]:
        """Return the key, the event and any clip for each event of the batch."""
        return [(key, event, clip and Clip(*clip)) for key, event, clip in read_json(self.outbox or "[]")]


_encode, _decode = msgspec.msgpack.Encoder().encode, msgspec.msgpack.Decoder(Record).decode
_decode_start = msgspec.msgpack.Decoder(RecordStart).decode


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


class Stretch(NamedTuple):
    """Records of which each follows the one before, with none pruned between them."""

    previous: int  # the position of the record before the first
    position: int  # of the last
    first_seq: int  # the first record's first sample, or where it ends if it has none
    next_seq: int
    samples: list[PackedSamples]


class StretchReader:
    """Decodes a log's messages a page at a time. A record whose first message is missing is passed over."""

    def __init__(self) -> None:
        self._parts: list[bytes] = []  # of the record at hand, which may go on in the next page

    def read(self, page: Iterable[StoredMessage]) -> list[Stretch]:
        """Return the stretches of the records that end in this page."""
        chains: list[list[RecordStart]] = []
        ends: list[int] = []  # the position of each chain's last record
        parts = self._parts
        for message in page:
            position, data = message.position, message.data
            index, count, _ = _PREFIX.unpack_from(data)
            if not index:
                parts.clear()
            parts.append(data[_PREFIX.size :])
            if len(parts) == index + 1 == count:
                record = _decode_start(b"".join(parts))
                if ends and record.previous == ends[-1]:
                    chains[-1].append(record)
                    ends[-1] = position
                else:
                    chains.append([record])
                    ends.append(position)
        return list(map(_stretch_of, chains, ends))


def _stretch_of(records: Sequence[RecordStart], position: int) -> Stretch:
    first, samples = records[0], joined([piece for record in records for piece in record.samples])
    first_seq = first.samples[0].seq if first.samples else first.next_seq
    return Stretch(first.previous, position, first_seq, records[-1].next_seq, samples)


def prefix_of(message: bytes) -> tuple[int, int, int]:
    """Return a message's index in its record, and that record's number of messages and `next_seq`."""
    index, count, next_seq = _PREFIX.unpack_from(message)
    return index, count, next_seq
