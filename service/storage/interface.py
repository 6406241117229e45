"""What the service asks of a store, which is no more than a replicated log can give.

Each stream appends batches to a log of its own, and has tiles that hold its envelope. Beside the logs, a
store keeps the events of all streams in one order, small JSON entries for the configuration, and files,
which it calls blobs. No write is atomic across two logs, or across a log and the configuration.
"""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeAlias

from faultwave.arrays import Floats

Document: TypeAlias = dict[str, Any]  # plain JSON values


class Block(NamedTuple):
    """Consecutive samples, as they were received."""

    seq: int
    samples: Floats  # (rows, channels)

    @property
    def end(self) -> int:
        return self.seq + len(self.samples)


class StoredBlock(NamedTuple):
    """A block that says what its columns are, since a stream's channels can change."""

    seq: int
    samples: Floats
    channels: tuple[str, ...]

    @property
    def end(self) -> int:
        return self.seq + len(self.samples)


class Clip(NamedTuple):
    """The samples of a log that are kept with an event, those still to come included."""

    start: int
    end: int
    layout: Document  # how to write them as a recording


@dataclass(slots=True)
class Head:
    """What a log's last batch left behind, from which its stream goes on. It outlasts the samples."""

    position: int = 0  # chosen by the store; 0 for a log that was never written
    next_seq: int = 0
    checkpoint: Document = field(default_factory=dict)
    keep_from: int = field(default=0, compare=False)
    # Only in a store that nodes share: the node that wrote the last batch, and that batch's note.
    writer: str = field(default="", compare=False)
    note: Document = field(default_factory=dict, compare=False)


@dataclass(slots=True, kw_only=True)  # not frozen, which would double the cost of making one
class Batch:
    """What a stream adds to its log, whole or not at all. Nothing in it may be changed afterwards."""

    log: str
    expected: int  # the position that the writer last saw
    next_seq: int
    blocks: Sequence[Block] = ()
    channels: tuple[str, ...] = ()  # of the blocks
    keep_from: int | None = None  # however old they are, samples from this seq on are not pruned
    clips: Mapping[str, Clip] = field(default_factory=dict)  # by the key of their event
    # By a key that every writer of the same event would choose, so that none is recorded twice.
    events: Mapping[str, Document] = field(default_factory=dict)
    checkpoint: Document = field(default_factory=dict)
    note: Document = field(default_factory=dict)  # for other nodes, which have no monitor to ask

    @property
    def first_needed(self) -> int:
        """The seq from which samples must not be pruned."""
        return self.next_seq if self.keep_from is None else self.keep_from


@dataclass(slots=True)
class Appended:
    """The outcome of a batch that was written: the log's new position, and the events that got an id."""

    position: int
    events: list[Document]  # those that were new, each with its `id`


class Tile(NamedTuple):
    """A part of a stream's envelope. Its log, shelf and start are its key, and its content is opaque."""

    log: str
    shelf: str  # the tiles on one shelf are read and pruned together, and do not overlap
    start: int  # the seqs that it covers
    end: int
    content: bytes


class Space(NamedTuple):
    """How full a store is, in bytes."""

    free: int  # what can still be written, including what pruning has made free
    capacity: int


class Store(Protocol):
    """The interface of a store.

    A write that has returned survives a crash, and any method may raise StorageError.
    """

    shared: bool  # whether other nodes use it too. Only then does it keep a batch's note

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        """Write the batches, and return an outcome for each.

        The outcome is None, and nothing of that batch is written, if its log was not at `expected`. After a
        StorageError some batches may have been written. Append the same ones again to learn the outcomes.
        """

    async def head(self, log: str) -> Head:
        """Return the head of a log, which is empty if the log was never written."""

    def samples(self, log: str, start: int = 0) -> AsyncIterator[StoredBlock]:
        """Yield the samples that are still kept, in order, from `start` to where the log ends when reading
        begins.
        """

    async def prune(self, before: float) -> None:
        """Remove the samples that were stored before this Unix time, up to each log's `keep_from`."""

    async def space(self) -> Space | None:
        """Return how full the store is, or None if it knows of no limit.

        This, `prune` and `prune_clips` must work on a full store, since they are how it recovers.
        """

    async def clip(self, event_id: int) -> Clip | None:
        """Return the clip that is kept with an event, if there is one."""

    def clip_samples(self, event_id: int) -> AsyncIterator[StoredBlock]:
        """Yield the samples of an event's clip. They outlast `prune` and `drop`."""

    async def prune_clips(self, before: float) -> None:
        """Remove the clips whose events were stored before this Unix time."""

    async def drop(self, log: str) -> None:
        """Remove a log's samples, tiles and head. Its events and clips stay."""

    async def put_tiles(self, tiles: Sequence[Tile]) -> None:
        """Write tiles, those of each log in their order.

        A tile replaces the one with its key, unless that ends later. Those of a dropped log are ignored.
        """

    async def tiles(self, log: str, shelf: str, start: int, end: int, most: int | None = None) -> list[Tile]:
        """Return in order the tiles that cover any seq from `start` to before `end`, or the first `most`."""

    async def prune_tiles(self, shelf: str, before: float) -> None:
        """Remove the tiles on this shelf of every log that were last written before this Unix time."""

    async def events(self, after: int, limit: int, stream: str | None = None) -> list[Document]:
        """Return events with ids above `after`, oldest first.

        Once an id has been read, no smaller one appears.
        """

    async def last_event_id(self) -> int:
        """Return the id of the newest event, or 0 if there is none."""

    async def wait_for_event(self, after: int) -> None:
        """Return once there is an event whose id is above `after`."""

    def claim(self, task: str, event_id: int) -> AbstractAsyncContextManager[bool]:
        """Claim a task for one event, so that only one node does it.

        The context gives True if this node is to do the task, and False if another has done it. Claim events
        in order. A `with` block that does not end normally leaves the task to another node.
        """

    async def entries(self, section: str) -> dict[str, Document]:
        """Return the entries of one section of the configuration, by name."""

    async def put_entry(self, section: str, name: str, value: Document) -> None: ...

    async def delete_entry(self, section: str, name: str) -> None: ...

    async def blob(self, key: str) -> bytes | None:
        """Return the content of a stored file, or None if there is none with this key."""

    async def put_blob(self, key: str, content: bytes) -> None: ...

    async def delete_blob(self, key: str) -> None: ...

    async def close(self) -> None: ...
