"""One node's connection to NATS. It reconnects for ever, and calls fail quickly while it is down."""

import asyncio
import ipaddress
import itertools
import logging
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from typing import NamedTuple, TypeAlias
from urllib.parse import urlsplit

from nats import errors
from nats.aio.client import Client
from nats.aio.msg import Msg

from service.errors import StorageError
from service.settings import StorageSettings
from service.storage.jetstream.client.options import connection_options
from service.storage.jetstream.client.pages import Page, PageParser, StoredMessage

Handler: TypeAlias = Callable[[Msg], Awaitable[None]]

OLDEST_SERVER = (2, 12)  # the first with atomic batches
ANSWER_SECONDS = 2.0
ELECTION_SECONDS = 10.0  # NATS takes from 4 to 9 to replace a leader that has died
_START_SECONDS = 10.0
_BACKLOG_LIMIT = 32 << 20  # bytes that the server has not taken, past which `tell` sends no more
_HEADER_ROOM = 1024  # bytes of the payload limit

logger = logging.getLogger(__name__)


class Unavailable(StorageError):
    """No answer came, so a write may or may not have been made."""


class Request(NamedTuple):
    """A message to send to NATS, which expects an answer."""

    subject: str
    data: bytes
    headers: dict[str, str] | None = None


def status_of(message: Msg) -> str:
    """Return a message's status, which is as in HTTP, and empty for an ordinary message.

    503 means that nobody has subscribed.
    """
    return message.headers.get("Status", "") if message.headers else ""


class NatsConnection:
    """Sends messages and requests to whichever NATS server can be reached.

    Each reconnection makes a new client, because the library's own reconnection can wait for ever on a frozen
    server, and would deliver old writes late.
    """

    def __init__(self, settings: StorageSettings) -> None:
        self.name = uuid.uuid4().hex  # of this node, for as long as its process lives
        self.connections = 0  # made so far
        self.unwritable_since = 0.0  # on the monotonic clock; 0 while JetStream takes writes
        self.full = False  # NATS has refused a write for lack of room, and none has been made since
        self.barred: str | None = None  # why this NATS must not be used
        self.vet: Callable[[Client], Awaitable[None]] | None = None  # sees each new client before its use
        self._servers = settings.nats_servers
        self._server: tuple[str, str | None] = ("", None)  # the one in use, as `_candidates` gave it
        self._listed = set(self._servers)
        self._certified_as: dict[str, str] = {}  # by a discovered server's URL, a name for its certificate
        self._place = ", ".join(urlsplit(url).netloc.rpartition("@")[2] for url in self._servers)
        self._options = connection_options(settings)
        self._client = Client()
        self._trouble = ""
        self._lost_at = 0.0
        self._inbox = f"_INBOX.{self.name}"
        self._handlers: dict[str, Handler] = {f"{self._inbox}.*": self._route}
        self._receivers: dict[str, Callable[[Msg], object]] = {}
        self._pages: dict[bytes, Page] = {}  # those being read, by their reply subjects
        self._reply_numbers = itertools.count()
        self._keeper: asyncio.Task[None] | None = None

    @property
    def client(self) -> Client:
        """The library's client. Asking for it while there is no connection raises Unavailable."""
        if self.barred:
            raise Unavailable(self.barred)
        return self.unvetted_client

    @property
    def unvetted_client(self) -> Client:
        """The library's client even while NATS is barred, with which to see whether it still must be."""
        if not self._client.is_connected:
            raise self.unavailable("cannot be reached")
        return self._client

    @property
    def largest(self) -> int:
        """The most bytes of data that fit in one message."""
        return min(self._client.max_payload, 1 << 20) - _HEADER_ROOM

    @property
    def down(self) -> bool:
        """Whether NATS has failed for longer than a change of server, or an election, takes."""
        if self.barred:
            return True
        now = time.monotonic()
        return now - (self._lost_at or now) > 1 or now - (self.unwritable_since or now) > ELECTION_SECONDS

    def unavailable(self, how: str) -> Unavailable:
        """Return the error to raise. `how` completes the sentence "NATS at this address ..."."""
        return Unavailable(
            f"NATS at {self._place} {how}. Check that most of its servers run, with JetStream."
        )

    async def open(self) -> None:
        """Connect and check the server's version.

        From then on, a task reconnects whenever the connection is lost.
        """
        deadline = time.monotonic() + _START_SECONDS
        while not await self._connect():
            if time.monotonic() > deadline or any(
                word in self._trouble.lower() for word in ("authoriz", "certificate", "secure")
            ):
                raise StorageError(
                    f"Cannot connect to NATS at {self._place}: {self._trouble}. "
                    "Check --nats, and the --nats-* options for credentials and TLS."
                )
            await asyncio.sleep(0.25)
        self._keeper = asyncio.create_task(self._keep_connected())
        version = self._client.connected_server_version
        if (version.major, version.minor) < OLDEST_SERVER:
            raise StorageError(
                f"NATS at {self._place} is version {version.major}.{version.minor}. "
                f"Upgrade it to {OLDEST_SERVER[0]}.{OLDEST_SERVER[1]} or later."
            )

    async def close(self) -> None:
        # The library swallows a cancellation that arrives while it connects or closes, so one may not do.
        while self._keeper and self._keeper.cancel():
            await asyncio.wait([self._keeper], timeout=0.1)
        await _discard(self._client)

    async def subscribe(self, subject: str, handler: Handler) -> None:
        """Call the handler with others' messages on a subject, one at a time, also after a reconnection."""
        self._handlers[subject] = handler
        with suppress(StorageError, errors.Error, OSError):
            await self.client.subscribe(subject, cb=handler)

    async def tell(self, subject: str, data: bytes) -> None:
        """Send a message that may be lost."""
        with suppress(Unavailable):
            async with self.time_limit(ANSWER_SECONDS):
                if self.client.pending_data_size < _BACKLOG_LIMIT:
                    await self.client.publish(subject, data)

    async def ask(self, requests: Sequence[Request], seconds: float = ANSWER_SECONDS) -> list[Msg]:
        """Send all the requests at once, and return one answer for each."""
        answers: dict[str, Msg] = {}
        complete = asyncio.Event()

        def receive(message: Msg) -> None:
            answers[message.subject] = message
            if len(answers) == len(requests):
                complete.set()

        with self._addresses(len(requests), receive) as addresses:
            async with self.time_limit(seconds):
                client = self.client
                for (subject, data, headers), address in zip(requests, addresses, strict=True):
                    await client.publish(subject, data, address, headers)
                await complete.wait()
        return [answers[address] for address in addresses]

    async def read_page(self, request: Request) -> list[StoredMessage]:
        """Send a request for stored messages, and return them up to the first that is lost on the way."""
        address = self._new_address()
        page = self._pages[address.encode()] = Page()
        try:
            async with self.time_limit(ANSWER_SECONDS):
                await self.client.publish(request.subject, request.data, address)
                await page.complete.wait()
        finally:
            del self._pages[address.encode()]
        return page.messages

    @asynccontextmanager
    async def time_limit(self, seconds: float) -> AsyncIterator[None]:
        """Turn the client's failures, and taking too long, into Unavailable."""
        try:
            with _heeding_cancellation():
                async with asyncio.timeout(seconds):
                    yield
        except TimeoutError:
            raise self.unavailable("does not answer") from None
        except (errors.Error, OSError) as error:
            raise self.unavailable(f"failed ({error})") from error

    @contextmanager
    def _addresses(self, count: int, receive: Callable[[Msg], object]) -> Iterator[list[str]]:
        """Provide reply subjects whose messages go to `receive` for the length of the block."""
        addresses = [self._new_address() for _ in range(count)]
        self._receivers.update(dict.fromkeys(addresses, receive))
        try:
            yield addresses
        finally:
            for address in addresses:
                del self._receivers[address]

    def _new_address(self) -> str:
        return f"{self._inbox}.{next(self._reply_numbers)}"

    async def _route(self, message: Msg) -> None:
        if receive := self._receivers.get(message.subject):
            receive(message)

    async def _keep_connected(self) -> None:
        while True:
            await asyncio.sleep(0.05)
            if self._client.is_connected:
                continue
            self._lost_at = time.monotonic()
            logger.error("The connection to NATS at %s is lost. It is tried again.", self._place)
            self._learn_servers()
            await _discard(self._client)
            while not await self._connect():  # noqa: ASYNC110 (not a poll)
                await asyncio.sleep(0.25)
            logger.warning("NATS is connected again.")

    async def _connect(self) -> bool:
        """Try each server once, those that the cluster has named included."""
        for url, tls_name in self._candidates():
            client = Client()
            client._ps = PageParser(client, self._pages)
            try:
                async with asyncio.timeout(2 * ANSWER_SECONDS):
                    await client.connect(
                        url, error_cb=self._note_trouble, tls_hostname=tls_name, **self._options
                    )
                    if self.vet:
                        await self.vet(client)
                    self._client = client
                    for subject, handler in list(self._handlers.items()):
                        await client.subscribe(subject, cb=handler)
            except (errors.Error, OSError, ValueError) as error:
                await self._note_trouble(error)
                await _discard(client)
            else:
                self._server = url, tls_name
                self._lost_at, self.connections = 0.0, self.connections + 1
                return True
        return False

    def _learn_servers(self) -> None:
        """Note the servers that the lost one has named, at any time while it was connected."""
        url, tls_name = self._server
        others = [each for each in self._servers if each != url]
        named = [_sibling_url(url, each.netloc) for each in self._client.discovered_servers]
        if name := tls_name or _host_name(url):
            unnamed = [each for each in named if each not in self._listed and not _host_name(each)]
            self._certified_as = dict.fromkeys(unnamed, name) | self._certified_as
        self._servers = list(dict.fromkeys([*others, *named, url]))  # the one that failed comes last

    def _candidates(self) -> Iterator[tuple[str, str | None]]:
        """Yield each server's URL, with the name that its certificate must have if not the URL's own.

        A cluster names its servers by IP address, which certificates seldom list. Like NATS's own clients,
        this accepts for such a server the name of the one through which it was discovered.
        """
        for url in dict.fromkeys(self._servers):
            if url in self._certified_as:
                yield url, self._certified_as[url]
            yield url, None

    async def _note_trouble(self, error: Exception) -> None:
        self._trouble = (str(error) or "no answer").removeprefix("nats: ").strip("'.")
        if "permissions" in self._trouble.lower() or not isinstance(
            error, errors.Error | OSError | ValueError
        ):
            logger.error("NATS: %s.", self._trouble)


@contextmanager
def _heeding_cancellation() -> Iterator[None]:
    """Raise a cancellation that the block has swallowed, or a node that is told to stop would run for ever.

    The library waits with `asyncio.wait_for`, which in Python 3.11 drops one that comes with the answer.
    """
    task = asyncio.current_task()
    assert task
    before = task.cancelling()
    try:
        yield
    except Exception as error:
        if task.cancelling() > before:
            raise asyncio.CancelledError from error
        raise
    if task.cancelling() > before:
        raise asyncio.CancelledError


def _host_name(url: str) -> str | None:
    """Return a URL's host, unless that is an IP address."""
    host = urlsplit(url).hostname or ""
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return host
    return None


def _sibling_url(url: str, address: str) -> str:
    """Return the URL of another server, with the scheme and credentials of this one."""
    parts = urlsplit(url)
    user, at, _ = parts.netloc.rpartition("@")
    return f"{parts.scheme}://{user}{at}{address}"


async def _discard(client: Client) -> None:
    """Close a client without waiting for a server that may be frozen."""
    with suppress(Exception):  # a client that never connected cannot be closed
        async with asyncio.timeout(0.25):
            await client.close()
    # Else what a frozen server has not taken would stay in memory, and reach it when it thaws.
    if writer := getattr(client._transport, "_bare_io_writer", None):
        writer.transport.abort()
