"""An open-loop load on WebSockets: frames leave on schedule, whatever the server does. Linux only.

It frames its own messages, since a client library costs about as much for each as the server does.
"""

import gc
import json
import os
import select
import socket
import struct
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

import numpy as np

_TEXT, _BINARY, _CLOSE, _PING, _PONG = 1, 2, 8, 9, 10
_WARM_UP = 1.0  # seconds of load that are not counted
_PATIENCE = 20.0  # seconds for the last replies


@dataclass(frozen=True)
class Load:
    streams: int
    seconds: float
    rows: int = 32  # in a frame
    binary: bool = True
    reply: str = "acks,estimates"
    step: float = 0.003
    channels: int = 4
    together: bool = False  # all streams on one socket, with a record of each in every frame


@dataclass
class Outcome:
    """Times are in seconds, from when a frame was due. A reply that never came took for ever."""

    answers: list[float] = field(default_factory=list)  # to the frame's estimates, or its echo
    acks: list[float] = field(default_factory=list)
    lateness: list[float] = field(default_factory=list)  # of the generator itself
    memory: list[int] = field(default_factory=list)  # the server's resident bytes, once a second
    cpu_per_frame: float = 0.0  # the server's, in all its threads, for one stream's part of a frame
    opening: float = 0.0  # from connecting to the hello, for streams that come together
    own_share: float = 0.0  # of a core, used by the generator
    stolen_share: float = 0.0  # of the cores, withheld from a virtual machine by its host


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def stolen_seconds() -> float:
    """For each core, on average."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")


def quiet_samples(rows: int, channels: int) -> np.ndarray:
    """Too small for an alarm, with as many digits as any."""
    return np.random.default_rng(0).normal(0, 1e-5, (rows, channels))


def records(indexes: range, seq: int, rows: int, samples: bytes) -> bytes:
    """A frame in which each of these streams has the same samples."""
    return b"".join(struct.pack("<IIQ", index, rows, seq) + samples for index in indexes)


class _Connection:
    def __init__(self, url: str, seq: int, load: Load, outcome: Outcome) -> None:
        address = urlsplit(url)
        self.socket = socket.create_connection((address.hostname, address.port), timeout=10)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.socket.sendall(
            f"GET {address.path}?reply={load.reply} HTTP/1.1\r\nHost: {address.netloc}\r\n"
            "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n"
            f"Sec-WebSocket-Key: {'A' * 22}==\r\n\r\n".encode()
        )
        with self.socket.makefile("rb", buffering=0) as response:
            if b" 101 " not in (status := response.readline()):
                raise ConnectionError(f"{url} answered {status!r}.")
            while response.readline().strip():
                pass
        self._seq, self._load, self._outcome = seq, load, outcome
        self._unread, self.unsent = b"", bytearray()
        self._unanswered: deque[float | None] = deque()
        self._unacknowledged: deque[tuple[int, float | None]] = deque()
        if load.together:
            began = time.perf_counter()
            self._write(_TEXT, json.dumps({"streams": [f"s{n}" for n in range(load.streams)]}).encode())
            select.select([self.socket], [], [], 60)
            outcome.opening = time.perf_counter() - began
        self.socket.setblocking(False)

    @property
    def waiting(self) -> bool:
        return bool(self._unanswered or self._unacknowledged)

    def send(self, samples: bytes, due: float | None) -> None:
        """A frame without `due` is not counted."""
        if self._load.together:
            self._write(_BINARY, records(range(self._load.streams), self._seq, self._load.rows, samples))
        elif self._load.binary:
            self._write(_BINARY, self._seq.to_bytes(8, "little") + samples)
        else:
            self._write(_TEXT, b'{"seq":%d,"samples":%b}' % (self._seq, samples))
        self._seq += self._load.rows
        if "estimates" in self._load.reply:
            self._unanswered.append(due)
        if "acks" in self._load.reply:
            self._unacknowledged.append((self._seq, due))

    def receive(self) -> None:
        if not (content := self.socket.recv(1 << 16)):
            raise ConnectionError("The server hung up.")
        self._unread += content
        now = time.perf_counter()
        for kind, message in self._messages():
            if kind == _PING:
                self._write(_PONG, message)
            elif kind == _BINARY or message.startswith(b'{"type":"estimates"'):
                if message.endswith(b'"blind"]}'):
                    raise ValueError("A stream is blind, so its filter does no work.")
                if (due := self._unanswered.popleft()) is not None:
                    self._outcome.answers.append(now - due)
            elif message.startswith(b'{"type":"ack"'):
                stored = json.loads(message)["next_seq"]
                stored = min(stored) if self._load.together else stored  # the frame's last stream counts
                while self._unacknowledged and self._unacknowledged[0][0] <= stored:
                    if (due := self._unacknowledged.popleft()[1]) is not None:
                        self._outcome.acks.append(now - due)
            elif not message.startswith(b'{"type":"hello"'):
                raise ConnectionError(f"The server said {message[:200]!r}.")
        self.flush()

    def close(self) -> None:
        self._outcome.answers += [np.inf] * len(self._unanswered)
        self._outcome.acks += [np.inf] * len(self._unacknowledged)
        self._write(_CLOSE, b"")
        self.socket.close()

    def _write(self, kind: int, payload: bytes) -> None:
        size = len(payload)
        if size < 126:
            length = bytes([128 | size])
        else:
            length = struct.pack("!BH", 254, size) if size < 1 << 16 else struct.pack("!BQ", 255, size)
        self.unsent += bytes([128 | kind]) + length + bytes(4) + payload  # a mask of zeros changes nothing
        self.flush()

    def flush(self) -> None:
        if self.unsent:
            with suppress(BlockingIOError):
                del self.unsent[: self.socket.send(self.unsent)]

    def _messages(self) -> Iterator[tuple[int, bytes]]:
        while len(unread := self._unread) >= 2:
            start = {126: 4, 127: 10}.get(unread[1], 2)
            end = start + (unread[1] if start == 2 else int.from_bytes(unread[2:start]))
            if len(unread) < end:
                return
            self._unread = unread[end:]
            yield unread[0] & 15, unread[start:end]


def generate(urls: list[str], first_seq: int, load: Load, server: int) -> Outcome:
    """Load the server with this process id. The sockets take turns, evenly spread over a frame's time."""
    gc.disable()
    outcome = Outcome()
    connections = [_Connection(url, first_seq, load, outcome) for url in urls]
    by_number = {each.socket.fileno(): each for each in connections}
    # Frames take turns, since a channel that always had the same value would count as frozen.
    frames = [
        rows.astype("<f8").tobytes() if load.binary else json.dumps(rows.tolist()).encode()
        for rows in np.split(quiet_samples(16 * load.rows, load.channels), 16)
    ]
    spacing = load.rows * load.step / len(urls)
    early, counted = round(_WARM_UP / spacing), round(load.seconds / spacing)

    with select.epoll() as poller:
        for number in by_number:
            poller.register(number, select.EPOLLIN)

        def listen(until: float) -> None:
            first = connections[0]  # a frame of many streams is too large to be sent in one call
            while True:
                # epoll alone would round the wait up to a millisecond.
                writing = [first.socket] if first.unsent else []
                readable, writable, _ = select.select(
                    [poller], writing, [], max(0.0, until - time.perf_counter())
                )
                if writable:
                    first.flush()
                if readable:
                    for number, _ in poller.poll(0):
                        by_number[number].receive()
                if time.perf_counter() >= until:
                    return

        start = time.perf_counter() + 0.3
        for turn in range(-early, counted):
            listen(due := start + (turn + early) * spacing)
            if turn == 0:
                server_before, own_before = cpu_seconds(server), time.process_time()
                stolen_before = stolen_seconds()
            if turn >= 0:
                outcome.lateness.append(time.perf_counter() - due)
            samples = frames[turn // len(urls) % len(frames)]
            connections[turn % len(urls)].send(samples, due if turn >= 0 else None)
            if turn >= len(outcome.memory) / spacing:
                outcome.memory.append(resident_bytes(server))
        outcome.own_share = (time.process_time() - own_before) / load.seconds
        outcome.stolen_share = (stolen_seconds() - stolen_before) / load.seconds
        while any(each.waiting for each in connections) and time.perf_counter() < due + _PATIENCE:
            listen(time.perf_counter() + 0.01)
    # A server that has not done all the work has no true cost to show.
    spent = np.inf if any(each.waiting for each in connections) else cpu_seconds(server) - server_before
    outcome.cpu_per_frame = spent / counted / (load.streams // len(urls))
    for each in connections:
        each.close()
    return outcome
