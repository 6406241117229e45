"""The middleware that admits or refuses every request and socket before a route sees it."""

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from service.access.policy import AccessPolicy
from service.access.tokens import Token
from service.api.problems import refused
from service.api.sockets import refuse
from service.errors import Overloaded, Refusal

_HEADERS = {"X-Content-Type-Options": "nosniff", "X-Frame-Options": "DENY", "Referrer-Policy": "no-referrer"}


class AdmissionMiddleware:
    """Applies the access policy and the limit on connections, and adds the security headers to responses."""

    def __init__(self, app: ASGIApp, tokens: list[Token], hosts: list[str], max_connections: int) -> None:
        self._app = app
        self._policy = AccessPolicy(tokens, hosts)
        self._free_connections = max_connections

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            elif message["type"] == "websocket.accept" and "faultwave" in scope["subprotocols"]:
                message["subprotocol"] = "faultwave"
            await send(message)

        try:
            self._policy.admit(HTTPConnection(scope))
            if not self._free_connections:
                raise Overloaded("too_many_connections", "Close connections, or raise --max-connections.")
        except Refusal as refusal:
            if scope["type"] == "http":
                await refused(refusal)(scope, receive, answer)
            else:
                await refuse(WebSocket(scope, receive, answer), refusal)
        else:
            self._free_connections -= 1
            try:
                await self._app(scope, receive, answer)
            finally:
                self._free_connections += 1
