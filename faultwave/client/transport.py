"""Connects to the service, and tells the failures that may pass from those that will not."""

import asyncio
import ipaddress
import logging
import os
import random
import ssl
from contextlib import suppress
from typing import Any, Self, TypeAlias
from urllib.parse import quote, urlencode

import httpx
import msgspec
from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException

from faultwave.errors import FaultwaveError

Message: TypeAlias = dict[str, Any]

log = logging.getLogger("faultwave.client")

_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 5.0  # seconds
_CLOSE_SECONDS = 1.0
_ACCESS_CURES = {
    401: "The service needs a valid token: give one, or set FAULTWAVE_TOKEN.",
    403: "The service does not allow this: check the token and its role.",
}


class ServiceError(FaultwaveError):
    """The service refused, or was not reached. `code` is the protocol's, and `status` is as in HTTP."""

    def __init__(self, message: str, code: str = "", status: int = 0) -> None:
        super().__init__(message)
        self.code = code
        self.status = status
        self.logged = False  # so that an error which many streams share is one warning

    @property
    def passing(self) -> bool:
        """Whether trying again may mend it."""
        return self.code in ("unreachable", "stream_changed") or self.status in (408, 429, *range(500, 600))


class Transport:
    """Makes REST requests and opens sockets with one URL, token and TLS setup.

    It raises failures as `ServiceError`.
    """

    def __init__(
        self, url: str, token: str | None, ca_file: str | os.PathLike[str] | None, timeout: float
    ) -> None:
        self.url = _base_url(url)
        self.timeout = timeout
        self._headers = _authorization(os.environ.get("FAULTWAVE_TOKEN", "") if token is None else token)
        self._tls = _trust(ca_file) if self.url.startswith("https") else None
        self._direct = _is_loopback(httpx.URL(self.url).host)
        self._http: httpx.AsyncClient | None = None

    async def close(self) -> None:
        if http := self._http:
            self._http = None
            await http.aclose()

    async def request(self, method: str, path: str, **options: Any) -> Message:
        """Make one request to a path under /v1, and return the JSON answer."""
        if self._http is None:
            self._http = httpx.AsyncClient(
                headers=self._headers,
                timeout=self.timeout,
                trust_env=not self._direct,
                verify=self._tls or ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT),  # loading unused roots is slow
            )
        try:
            response = await self._http.request(method, f"{self.url}/v1/{path}", **options)
        except httpx.RequestError as error:
            raise self._unreachable(error) from None
        if not response.is_success:
            raise self._refusal(response.status_code, response.content)
        return self.decode(response.content)

    async def socket(self, path: str, **query: object) -> "Socket":
        """Open a WebSocket to a path under /v1. Use it in `async with`, which closes it."""
        try:
            connection = await connect(
                f"ws{self.url.removeprefix('http')}/v1/{path}?{urlencode(query)}",
                additional_headers=self._headers,
                ssl=self._tls,
                proxy=None if self._direct else True,
                compression=None,
                max_size=None,
                open_timeout=self.timeout,
                ping_interval=self.timeout,
                ping_timeout=self.timeout,
            )
        except InvalidStatus as error:
            raise self._refusal(error.response.status_code, bytes(error.response.body)) from None
        except (OSError, EOFError, WebSocketException) as error:
            raise self._unreachable(error) from None
        return Socket(connection, self)

    async def ingest(self, stream: str, **query: object) -> "Socket":
        """Open the socket on which a stream takes its samples."""
        return await self.socket(f"{path_of('streams', stream)}/ingest", **query)

    def silence(self) -> ServiceError:
        """Return the error for a service that has stopped answering."""
        return ServiceError(f"{self.url} has not answered for {self.timeout:g} s.", "unreachable")

    def decode(self, content: str | bytes) -> Message:
        try:
            return msgspec.json.decode(content, type=dict[str, Any])
        except msgspec.DecodeError:
            raise ServiceError(f"{self.url} does not answer as Faultwave does. Check the URL.") from None

    def _refusal(self, status: int, body: bytes) -> ServiceError:
        problem: Message = {}
        with suppress(ServiceError):
            problem = self.decode(body)
        detail = problem.get("detail") or ("" if status in _ACCESS_CURES else "Check the URL.")
        text = f"{self.url} answered {status}. {detail} {_ACCESS_CURES.get(status, '')}"
        return ServiceError(" ".join(text.split()), problem.get("code", ""), status)

    def _unreachable(self, error: BaseException) -> ServiceError:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            return ServiceError(
                f"The certificate of {self.url} is not trusted: {cause.verify_message}. "
                "Check the host's name, and give the CA file that signed it."
            )
        return ServiceError(
            f"Cannot reach {self.url}: {str(error).rstrip('.') or type(error).__name__}. "
            "Check that the service runs there, and whether it uses http or https.",
            "unreachable",
        )


class Socket:
    """A WebSocket whose every failure is a `ServiceError`."""

    def __init__(self, connection: ClientConnection, transport: Transport) -> None:
        self._connection = connection
        self._transport = transport

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            # A generator that was left early may be closed as its loop ends, when it can no longer wait.
            if not isinstance(error, GeneratorExit):
                with suppress(TimeoutError):
                    async with asyncio.timeout(_CLOSE_SECONDS):
                        await self._connection.close()
        finally:
            if not self._connection.loop.is_closed():
                self._connection.transport.abort()  # a frozen server never answers the close

    async def send(self, frame: bytes | Message) -> bool:
        """Send a frame. Return False if the socket is closed, in which case `receive` says why."""
        try:
            await self._connection.send(
                frame if isinstance(frame, bytes) else msgspec.json.encode(frame).decode()
            )
        except ConnectionClosed:
            return False
        return True

    async def receive(self) -> Message:
        """Return the next message.

        A close is raised as a `ServiceError`, and so is an error message, unless it names one of many
        streams.
        """
        try:
            message = self._transport.decode(await self._connection.recv())
        except ConnectionClosed as closed:
            raise self._ending(closed) from None
        if message.get("type") != "error" or "stream" in message:
            return message
        status = await self._closing_status()
        text = f"{message['message']} {_ACCESS_CURES.get(status, '')}"
        raise ServiceError(text.strip(), message["code"], status)

    async def hello(self) -> Message:
        """Return the first message, which must be a hello and come in time."""
        try:
            async with asyncio.timeout(self._transport.timeout):
                message = await self.receive()
        except TimeoutError:
            raise self.silence() from None
        if message.get("type") != "hello":
            raise ServiceError(f"{self._transport.url} sent no hello. Check the URL.")
        return message

    def silence(self) -> ServiceError:
        """Return the error for a service that has stopped answering."""
        return self._transport.silence()

    async def _closing_status(self) -> int:
        """Wait for the close that follows an error, and return its status, which says whether the error may
        pass.

        After a refused frame the socket stays open, and the status is 0.
        """
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_SECONDS):
                try:
                    while True:
                        await self._connection.recv()
                except ConnectionClosed as closed:
                    ending = self._ending(closed)
                    return 503 if ending.passing else ending.status
        return 0

    def _ending(self, closed: ConnectionClosed) -> ServiceError:
        """Return the error that a close code stands for."""
        url, code = self._transport.url, closed.rcvd.code if closed.rcvd else 0
        if code == 1009:
            return ServiceError(f"{url} refuses frames of this size. Raise its limit.", "too_large", 413)
        if closed.rcvd and code >= 4400:
            text = f"{url} closed the connection: {closed.rcvd}. {_ACCESS_CURES.get(code - 4000, '')}"
            return ServiceError(text.strip(), closed.rcvd.reason, code - 4000)
        return ServiceError(f"The connection to {url} was lost: {closed}.", "unreachable")


class Retry:
    """Decides whether to try again after a failure, and pauses for longer each time, with jitter.

    Until a connection has worked, it tries again only if asked to `wait`.
    """

    def __init__(self, wait: bool) -> None:
        self.trouble: ServiceError | None = None
        self._allowed = wait
        self._pause = _FIRST_PAUSE

    def connected(self) -> None:
        """Note that a connection has worked, so that later failures are retried."""
        self._allowed = True

    def progressed(self) -> None:
        """Note that work is getting done again, so that the next pause is the shortest."""
        if self.trouble:
            log.info("The service answers again.")
        self.trouble, self._pause = None, _FIRST_PAUSE

    async def after(self, error: ServiceError) -> None:
        """Pause before the next attempt, or raise the error if there is to be none."""
        if not (error.passing and self._allowed):
            raise error
        log.log(logging.DEBUG if self.trouble or error.logged else logging.WARNING, "%s Trying again.", error)
        self.trouble, error.logged = error, True
        await asyncio.sleep(self._pause * random.uniform(0.5, 1))
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)


def path_of(collection: str, name: str) -> str:
    """Return the path of a model or a stream, with its name checked and quoted."""
    if not isinstance(name, str) or not name.strip(".") or "/" in name:
        raise FaultwaveError(f"{name!r} is not a name. Use letters, digits, '_', '-' and '.'.")
    return f"{collection}/{quote(name, safe='')}"


def _base_url(text: str) -> str:
    example = "Give the service's address, such as http://127.0.0.1:8000"
    try:
        url = httpx.URL(text.strip())
    except httpx.InvalidURL as error:
        raise FaultwaveError(f"The URL is malformed: {error}. {example}.") from None
    if url.userinfo or url.query or url.fragment:  # not shown: it may hold a secret
        raise FaultwaveError(f"The URL has a user or a query. {example}, and any token apart from it.")
    if url.scheme not in _SCHEMES or not url.host or not 0 <= (url.port or 0) < 65536:
        raise FaultwaveError(f"{text!r} is no http, https, ws or wss URL. {example}.")
    return str(url.copy_with(scheme=_SCHEMES[url.scheme])).rstrip("/").removesuffix("/v1")


def _authorization(token: str) -> dict[str, str]:
    token = token.strip()
    if not (token.isascii() and token.isprintable()):
        raise FaultwaveError("The token must be one line of ASCII text. Check how it was copied.")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _trust(ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise FaultwaveError(f"Cannot read the CA file {ca_file}: {error}. Give a PEM file.") from None


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.rstrip(".").rpartition(".")[2] == "localhost"
    return address.is_loopback or address.is_unspecified
