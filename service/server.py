"""Puts a node on the network."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator, Awaitable, Sequence
from contextlib import AbstractContextManager, asynccontextmanager, nullcontext

import uvicorn
from fastapi import APIRouter, FastAPI
from fastapi.openapi.utils import get_openapi
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from threadpoolctl import threadpool_limits

from faultwave import FaultwaveError
from service.access.tokens import tokens_for
from service.api.admission import AdmissionMiddleware
from service.api.app import create_app
from service.api.socket_protocol import SocketProtocol
from service.cluster import require_extra
from service.node import Deployment, Node, Standalone
from service.settings import Settings
from service.storage.sqlite import SqliteStore

FRAME_LIMIT = 16 << 20  # bytes
_UNREACHABLE_MILLISECONDS = 60_000
_GRACE_SECONDS = 2  # for requests and frames that are under way when the service stops
# A proxy must close an idle connection sooner, or it may send a request just as we close it, and answer 502.
IDLE_SECONDS = 5


class _Server(uvicorn.Server):
    """A uvicorn server that leaves signals alone."""

    def capture_signals(self) -> AbstractContextManager[None]:  # type: ignore[override]
        return nullcontext()  # whoever runs the service decides what a signal means


@asynccontextmanager
async def running(settings: Settings, routers: Sequence[APIRouter] = ()) -> AsyncIterator[str]:
    """Serve for the length of the block, which is given the address. All is stored when it ends."""
    _check_tls(settings)
    # More threads cost far more than they give on the filters' small products.
    with listen(settings) as listener, threadpool_limits(1):
        node = Node(await _deployment(settings), settings)
        try:
            host, port = listener.getsockname()[:2]
            tokens = tokens_for(host, settings.tokens, None if settings.nats else settings.data.expanduser())
            hosts = (settings.allowed_hosts or "").split(",")
            app = AdmissionMiddleware(
                _with_routers(create_app(node), routers), tokens, hosts, settings.max_connections
            )
            async with node.running(), _serving(app, node, listener, settings):
                scheme = "https" if settings.tls_certificate else "http"
                yield f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"
        finally:
            await node.store.close()


async def _deployment(settings: Settings) -> Deployment:
    """Open the store that the settings name. The cluster is imported only if it is used."""
    if not settings.nats:
        return Standalone(SqliteStore(settings.data.expanduser()), settings)
    require_extra()
    from service.cluster.member import ClusterMember
    from service.storage.jetstream.store import JetStreamStore

    return ClusterMember(await JetStreamStore.open(settings), settings)


def _with_routers(app: FastAPI, routers: Sequence[APIRouter]) -> FastAPI:
    for router in routers:
        app.include_router(router)
        # The description is already made, and the dashboard finds extra routes in it.
        app.openapi()["paths"] |= get_openapi(title=app.title, version=app.version, routes=app.routes)[
            "paths"
        ]
    return app


@asynccontextmanager
async def _serving(
    app: AdmissionMiddleware, node: Node, listener: socket.socket, settings: Settings
) -> AsyncIterator[None]:
    """Answer requests for the length of the block."""
    server = _Server(uvicorn_config(_ending_quietly(app), settings))
    serving = asyncio.create_task(server.serve([listener]))
    try:
        while not (server.started or serving.done()):  # noqa: ASYNC110 (uvicorn offers no event)
            await asyncio.sleep(0.01)
        if serving.done():
            serving.result()
        yield
    finally:
        server.should_exit = True
        await node.models.stop_designs()  # answers the requests that wait for one
        await serving
        if cancelled := server.server_state.tasks:  # they must end before the last commit
            await asyncio.wait(cancelled, timeout=_GRACE_SECONDS)


def _ending_quietly(app: ASGIApp) -> ASGIApp:
    """Let a request or a socket end without a traceback if it is still at work when the service stops.

    uvicorn cancels it after a time of grace, and would log that as a failure of the application.
    """

    async def run(scope: Scope, receive: Receive, send: Send) -> None:
        answered = False

        def note_and_send(message: Message) -> Awaitable[None]:
            nonlocal answered
            answered = True
            return send(message)

        try:
            await app(scope, receive, note_and_send if scope["type"] == "http" else send)
        except asyncio.CancelledError:
            if scope["type"] == "http" and not answered:
                await PlainTextResponse("The service is stopping. Try again.", 503)(scope, receive, send)

    return run


def uvicorn_config(app: ASGIApp, settings: Settings) -> uvicorn.Config:
    return uvicorn.Config(
        app,
        ssl_certfile=settings.tls_certificate,
        ssl_keyfile=settings.tls_key,
        lifespan="off",
        ws=SocketProtocol,
        ws_max_size=FRAME_LIMIT,
        ws_per_message_deflate=False,
        ws_ping_interval=10,
        ws_ping_timeout=None,  # a producer that never reads never answers a ping; see `listen`
        timeout_keep_alive=IDLE_SECONDS,
        timeout_graceful_shutdown=_GRACE_SECONDS,
        log_config=None,
        access_log=False,
    )


def _check_tls(settings: Settings) -> None:
    """Raise a clear error now if the certificate and key cannot be used."""
    if settings.tls_certificate:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(settings.tls_certificate, settings.tls_key, password="")
        except OSError as error:
            files = " and ".join(str(path) for path in (settings.tls_certificate, settings.tls_key) if path)
            raise FaultwaveError(
                f"Cannot use {files} for --tls-certificate and --tls-key: {error.strerror}. "
                "Give PEM files that belong together, with no passphrase."
            ) from error
    elif settings.tls_key:
        raise FaultwaveError("--tls-key needs --tls-certificate too.")


def listen(settings: Settings) -> socket.socket:
    """Open the listening socket, or raise an error that says which option to change."""
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
        family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        listener = socket.create_server(address, family=family)
    except (OSError, UnicodeError) as error:
        cause = "The host is unknown"
        if isinstance(error, OSError) and not isinstance(error, socket.gaierror):
            # `os.strerror` does not know the numbers of Windows's socket errors.
            cause = str(error.strerror or error).partition(" (while attempting")[0]
        raise FaultwaveError(
            f"Cannot listen on {settings.host} port {settings.port}: {cause}. "
            "Choose another --host or --port; --port 0 takes a free one."
        ) from error
    # Connections inherit both options. asyncio would not set the first on a socket made in this way.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # A peer whose machine takes no more data, pings included, is gone, and its place is freed.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREACHABLE_MILLISECONDS)
    return listener
