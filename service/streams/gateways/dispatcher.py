"""Takes the frames of a socket that carries many streams, and gives each stream its part."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, groupby, islice
from typing import TypeAlias, cast

import numpy as np

from service.errors import Overloaded, Refusal, StorageError
from service.protocol import messages
from service.protocol.decoding import decode, shown
from service.protocol.frames import Frame
from service.protocol.records import read_records
from service.storage.interface import Block, Document
from service.streams.committer import Committer
from service.streams.gateways.gateway import Gateway, GatewayProducer
from service.streams.placement import Placement
from service.streams.stream import Stream, push_streams

WAITING_LIMIT = 32 << 20  # bytes that may wait for a socket's busy streams; past it the whole socket waits
_PART_BYTES = 400  # roughly what the Python objects of a waiting part take
_MOST_RECORDS, _MOST_VALUES = 256, 1 << 15  # that are pushed between two turns of the event loop
_MOST_READ = 4096  # records, among which those of one stream are joined
_MOST_JOINED = 256  # rows


class _Confirmation:
    """A gateway's request to hear when all that it has sent for a stream has been taken or refused."""


_Part: TypeAlias = Frame | Document | Refusal | _Confirmation  # what may wait for a stream


@dataclass(eq=False)
class _Lane:
    """One opening of one stream, with the parts of frames that wait for it."""

    producer: GatewayProducer
    stream: Stream | None = None  # None until it is open
    waiting: deque[tuple[_Part, int]] = field(default_factory=deque)  # with their bytes
    task: asyncio.Task[None] | None = None  # that opens the stream, or works off what waits


_Delivery: TypeAlias = tuple[_Lane, Stream, Frame | Refusal]


class Dispatcher:
    """Feeds the streams of one gateway.

    The records of streams that are ready go through their monitors together. Whatever may take time waits
    in its stream's lane instead, so that each stream keeps its order and holds up no other.
    """

    def __init__(self, gateway: Gateway, placement: Placement, committer: Committer) -> None:
        self._gateway, self._placement, self._committer = gateway, placement, committer
        self._indexes = {name: index for index, name in enumerate(gateway.names)}
        self._lanes = [_Lane(GatewayProducer(gateway, index)) for index in range(len(gateway.names))]
        self._widths = [0] * len(gateway.names)
        self._waiting_bytes = 0

    async def open(self) -> None:
        """Open all streams at once, and greet the gateway."""
        opened = await asyncio.gather(*(self._open(index, lane) for index, lane in enumerate(self._lanes)))
        self._gateway.greet_all(messages.hello_of_many(self._gateway.names, opened))

    async def receive(self, frames: Sequence[str | bytes]) -> None:
        """Take frames in their order, once there is room for them and for their replies."""
        for binary, alike in groupby(frames, key=lambda frame: isinstance(frame, bytes)):
            if binary:
                await self._until_room()
                with self._committer.holding():
                    await self._receive_records(cast(Iterable[bytes], alike))
            else:
                for text in cast(Iterable[str], alike):
                    await self._until_room()
                    self._receive_text(text)

    async def finish(self) -> None:
        """Wait for the frames that have come. They still count after the gateway has left."""
        if tasks := [lane.task for lane in self._lanes if lane.task and lane.stream]:
            await asyncio.wait(tasks)

    def close(self) -> None:
        """Let go of all streams."""
        for lane in self._lanes:
            self._close(lane)

    async def _open(self, index: int, lane: _Lane) -> messages.Opened | None:
        """Attach to a stream, or tell the gateway why that cannot be done."""
        try:
            stream = await self._placement.take(self._gateway.names[index], self._gateway.identity)
            stream.attach(lane.producer)
        except (Refusal, StorageError) as error:
            lane.producer.dismiss(_as_refusal(error))
            return None
        lane.stream, self._widths[index] = stream, len(stream.known.kernels.channels)
        self._gateway.note_stored(index, stream.stored_seq, tell=False)
        return messages.Opened(stream.known.kernels, stream.next_seq)

    async def _open_again(self, index: int, lane: _Lane) -> None:
        if opened := await self._open(index, lane):
            lane.producer.greet_again(*opened)
        lane.task = None

    def _close(self, lane: _Lane) -> None:
        if lane.task:
            lane.task.cancel()
        if lane.stream:
            lane.stream.detach(lane.producer)
        self._forget_waiting(lane)

    async def _until_room(self) -> None:
        """Let other sockets have their turn, and wait while too much waits for streams or for the gateway."""
        await asyncio.sleep(0)
        gateway = self._gateway
        while self._waiting_bytes > WAITING_LIMIT or gateway.congested:
            gateway.progress.clear()
            await gateway.progress.wait()

    async def _receive_records(self, frames: Iterable[bytes]) -> None:
        records = chain.from_iterable(read_records(frame, self._widths) for frame in frames)
        while some := list(islice(records, _MOST_READ)):
            await self._push_or_enqueue(self._addressed(some))
            if len(some) == _MOST_READ:
                await asyncio.sleep(0)

    def _addressed(self, records: Iterable[tuple[int | None, Frame | Refusal]]) -> list[_Delivery]:
        """Give each record of an open stream its lane, and join a stream's new rows into one record.

        Most of a small record's cost is the same for any number of rows, so a service that has fallen behind
        catches up this way. A gateway that reads estimates has a message for each record instead.
        """
        deliveries: list[_Delivery] = []
        growing: dict[_Lane, int] = {}  # where a lane's first record stands, or -1 once it can grow no more
        joining = "estimates" not in self._gateway.replies
        for index, record in records:
            if index is None:
                assert isinstance(record, Refusal)
                self._gateway.refuse_frame(record)
            # The gateway has been told of a closed stream, but its records may have been on their way.
            elif stream := (lane := self._lanes[index]).stream:
                if (place := growing.get(lane)) is None:
                    growing[lane] = len(deliveries) if joining else -1
                elif place >= 0 and (both := _as_one(stream, deliveries[place][2], record)):
                    deliveries[place] = lane, stream, both
                    continue
                else:
                    growing[lane] = -1
                deliveries.append((lane, stream, record))
        return deliveries

    async def _push_or_enqueue(self, deliveries: Iterable[_Delivery]) -> None:
        """Push together the records of the streams that are ready. The others wait in their lanes."""
        ready: dict[Stream, Block] = {}
        records = values = 0
        for lane, stream, record in deliveries:
            if stream in ready or records >= _MOST_RECORDS or values >= _MOST_VALUES:
                push_streams(ready)
                ready, records, values = {}, 0, 0
                await asyncio.sleep(0)
            records += 1
            if lane.producer.farewell:
                continue
            if isinstance(record, Refusal):
                self._enqueue(lane, stream, record, 0)
            elif lane.task is None and stream.admits(lane.producer, record):
                ready[stream] = Block(record.seq, record.samples)
                values += record.samples.size
            else:
                self._enqueue(lane, stream, record, record.samples.nbytes)
        push_streams(ready)

    def _receive_text(self, frame: str) -> None:
        try:
            self._act_on(frame)
        except Refusal as refusal:
            self._gateway.refuse_frame(refusal)

    def _act_on(self, frame: str) -> None:
        fields = decode(frame)
        if fields.keys() in ({"open"}, {"close"}):
            index = self._index_of(*fields.values())
            self._close(self._lanes[index])
            lane = self._lanes[index] = _Lane(GatewayProducer(self._gateway, index))
            if "open" in fields:
                lane.task = asyncio.create_task(self._open_again(index, lane))
            else:
                lane.producer.answer("closed")
            return
        if confirming := fields.keys() == {"confirm"}:
            fields = {"stream": fields["confirm"]}
        if "stream" not in fields:
            message = 'A text frame names its stream under "stream", "open", "close" or "confirm".'
            raise Refusal("bad_frame", message)
        lane = self._lanes[self._index_of(name := fields.pop("stream"))]
        if lane.stream and not lane.producer.farewell:
            size = 8 * len(frame)  # decoded JSON is several times as large
            self._enqueue(lane, lane.stream, _Confirmation() if confirming else fields, size)
        else:
            cure = f'Send {{"open": {shown(name)}}}, and wait for its hello.'
            lane.producer.refuse_frame(Refusal("stream_closed", f"The stream is not open. {cure}"))

    def _index_of(self, name: object) -> int:
        if not isinstance(name, str) or name not in self._indexes:
            raise Refusal("bad_frame", f"{shown(name)} is none of the streams that this socket began with.")
        return self._indexes[name]

    def _enqueue(self, lane: _Lane, stream: Stream, part: _Part, size: int) -> None:
        lane.waiting.append((part, size + _PART_BYTES))
        self._waiting_bytes += size + _PART_BYTES
        lane.task = lane.task or asyncio.create_task(self._work_off(lane, stream))

    async def _work_off(self, lane: _Lane, stream: Stream) -> None:
        """Give a stream what waits for it, as its own socket would."""
        producer = lane.producer
        try:
            while lane.waiting and await _until_free(stream, producer):
                part = self._next_part(lane)
                if isinstance(part, Refusal):
                    producer.refuse_frame(part)
                elif isinstance(part, _Confirmation):
                    producer.answer("confirmed")
                elif isinstance(part, Frame) and stream.admits(producer, part):
                    # All at once and with no pause after, or the lane might never empty under load.
                    stream.push(self._joined(lane, part, stream.most_rows))
                    if lane.waiting:
                        await asyncio.sleep(0)
                else:
                    for step in stream.receive(producer, part):
                        await (step or asyncio.sleep(0))
                        await _until_free(stream, producer)
        except (Refusal, StorageError) as error:
            if not producer.farewell:
                stream.audience.dismiss_producer(_as_refusal(error))
        finally:
            lane.task = None
            self._forget_waiting(lane)

    def _next_part(self, lane: _Lane) -> _Part:
        part, size = lane.waiting.popleft()
        self._waiting_bytes -= size
        self._gateway.progress.set()
        return part

    def _joined(self, lane: _Lane, first: Frame, most_rows: int) -> Block:
        """A record's rows, with those that wait next and follow them without a gap."""
        pieces, end = [first.samples], first.seq + len(first.samples)
        while lane.waiting and isinstance(part := lane.waiting[0][0], Frame) and part.seq == end:
            if (end := end + len(part.samples)) - first.seq > most_rows:
                break
            pieces.append(part.samples)
            self._next_part(lane)
        return Block(first.seq, np.concatenate(pieces))

    def _forget_waiting(self, lane: _Lane) -> None:
        self._waiting_bytes -= sum(size for _, size in lane.waiting)
        lane.waiting.clear()
        self._gateway.progress.set()


def _as_one(stream: Stream, first: Frame | Refusal, second: Frame | Refusal) -> Frame | None:
    """Join two short records, if the first has only new rows and the second follows it without a gap."""
    if isinstance(first, Refusal) or isinstance(second, Refusal) or first.seq < stream.next_seq:
        return None
    rows = len(first.samples)
    if second.seq != first.seq + rows or rows + len(second.samples) > _MOST_JOINED:
        return None
    return Frame(first.seq, np.concatenate((first.samples, second.samples)), first.numbered)


async def _until_free(stream: Stream, producer: GatewayProducer) -> bool:
    """Wait until the stream can take more samples. False if it has dismissed the producer."""
    while stream.busy and not producer.farewell:
        stream.audience.progress.clear()
        await stream.audience.progress.wait()
    return not producer.farewell


def _as_refusal(error: Refusal | StorageError) -> Refusal:
    return error if isinstance(error, Refusal) else Overloaded("storage_failed", str(error))
