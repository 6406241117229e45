"""Takes the frames of a socket that carries many streams, and gives each stream its part."""

import asyncio
from collections import deque
from dataclasses import dataclass, field
from typing import TypeAlias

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
_MOST_RECORDS, _MOST_VALUES = 128, 1 << 17  # that are taken between two turns of the event loop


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

    async def receive(self, frame: str | bytes) -> None:
        """Take one frame, once there is room for it and for its replies."""
        gateway = self._gateway
        while self._waiting_bytes > WAITING_LIMIT or gateway.congested:
            gateway.progress.clear()
            await gateway.progress.wait()
        if isinstance(frame, bytes):
            with self._committer.holding():
                await self._receive_records(frame)
        else:
            try:
                self._receive_text(frame)
            except Refusal as refusal:
                gateway.refuse_frame(refusal)
        await asyncio.sleep(0)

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

    async def _receive_records(self, frame: bytes) -> None:
        ready: dict[Stream, Block] = {}
        records = values = 0
        for index, record in read_records(frame, self._widths):
            lane = None if index is None else self._lanes[index]
            stream = lane.stream if lane else None
            if stream in ready or records >= _MOST_RECORDS or values >= _MOST_VALUES:
                push_streams(ready)
                ready, records, values = {}, 0, 0
                await asyncio.sleep(0)
            records += 1
            if not lane or not stream or lane.producer.farewell:
                # The gateway has been told of a closed stream, but its records may have been on their way.
                if not lane and isinstance(record, Refusal):
                    self._gateway.refuse_frame(record)
            elif isinstance(record, Refusal):
                self._enqueue(lane, stream, record, 0)
            elif lane.task is None and stream.admits(lane.producer, record):
                ready[stream] = Block(record.seq, record.samples)
                values += record.samples.size
            else:
                self._enqueue(lane, stream, record, record.samples.nbytes)
        push_streams(ready)

    def _receive_text(self, frame: str) -> None:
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


async def _until_free(stream: Stream, producer: GatewayProducer) -> bool:
    """Wait until the stream can take more samples. False if it has dismissed the producer."""
    while stream.busy and not producer.farewell:
        stream.audience.progress.clear()
        await stream.audience.progress.wait()
    return not producer.farewell


def _as_refusal(error: Refusal | StorageError) -> Refusal:
    return error if isinstance(error, Refusal) else Overloaded("storage_failed", str(error))
