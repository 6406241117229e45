"""What the service asks of a store: no more than a replicated log can give.

Each stream writes to a log of its own. No promise spans two logs, or a log and the configuration.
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


@dataclass(frozen=True)
class Head:
    """The end of a log. It outlasts the samples."""

    position: int = 0  # chosen by the store; 0 for a log that was never written
    next_seq: int = 0
    checkpoint: Document = field(default_factory=dict)
    keep_from: int = field(default=0, compare=False)
    # Only in a store that nodes share: the node that wrote the last batch, and that batch's note.
    writer: str = field(default="", compare=False)
    note: Document = field(default_factory=dict, compare=False)


@dataclass(frozen=True, kw_only=True)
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
        return self.next_seq if self.keep_from is None else self.keep_from


@dataclass(frozen=True)
class Appended:
    position: int
    events: list[Document]  # those that were new, each with its `id`


class Store(Protocol):
    """A write that has returned survives a crash. Any method may raise StorageError."""

    async def append(self, batches: Sequence[Batch]) -> list[Appended | None]:
        """One outcome for each batch: None, with nothing written, if its log was not at `expected`.

        After a StorageError some may have been written. Append the same batches again to learn the outcomes.
        """

    async def head(self, log: str) -> Head: ...

    def samples(self, log: str, start: int = 0) -> AsyncIterator[StoredBlock]:
        """The samples still kept, in order, from `start` to the end that the log had at first."""

    async def prune(self, before: float) -> None:
        """Let go of the samples that were stored before this Unix time, up to each log's `keep_from`."""

    async def clip(self, event_id: int) -> Clip | None: ...

    def clip_samples(self, event_id: int) -> AsyncIterator[StoredBlock]:
        """They outlast `prune` and `drop`."""

    async def prune_clips(self, before: float) -> None:
        """Let go of the clips whose events were stored before this Unix time."""

    async def drop(self, log: str) -> None:
        """Remove a log's samples and head. Its events and clips stay."""

    async def events(self, after: int, limit: int, stream: str | None = None) -> list[Document]:
        """Oldest first. Once an id has been read, no smaller one appears."""

    async def last_event_id(self) -> int:
        """0 if there is no event."""

    async def wait_for_event(self, after: int) -> None:
        """Return once there is an event whose id is above `after`."""

    def claim(self, task: str, event_id: int) -> AbstractAsyncContextManager[bool]:
        """Whether this node is to do the task for this event. If not, another has done it.

        Ask for events in order. A block that does not end normally leaves the task to another node.
        """

    async def entries(self, section: str) -> dict[str, Document]:
        """One section of the configuration, by name."""

    async def put_entry(self, section: str, name: str, value: Document) -> None: ...

    async def delete_entry(self, section: str, name: str) -> None: ...

    async def blob(self, key: str) -> bytes | None: ...

    async def put_blob(self, key: str, content: bytes) -> None: ...

    async def delete_blob(self, key: str) -> None: ...

    async def close(self) -> None: ...
