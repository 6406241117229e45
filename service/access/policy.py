"""The role that each route needs, and the check of a request against it."""

import base64
import hmac
import re
from contextlib import suppress

from starlette.requests import HTTPConnection

from service.access.tokens import ROLES, Token
from service.errors import Forbidden, Unauthorized

# Patterns of a method and a path, by what they need. Any other request needs the role admin.
_NEEDED_ROLES = {
    "nothing": r"(GET|HEAD) /(|healthz|readyz|ping|docs|openapi\.json|static/.*)",
    "token": r"GET /v1/whoami",
    "ingest": r"SOCKET /v1/(streams/[^/]+/)?ingest"
    r"|POST /(v1/streams/[^/]+/readings|write|query|api/v2/write)",
    "operate": r"POST /v1/alarms/[^/]+/(acknowledge|shelve|unshelve)|DELETE /v1/alarms/[^/]+/shelve",
    "read": r"GET /(metrics|v1/(models|examples|streams|events|alarms)(/.*)?)"
    r"|SOCKET /v1/(events|streams/[^/]+)/watch",
}
_LOOPBACK = re.compile(r"localhost|127(\.\d+){3}|::1")


class AccessPolicy:
    """Checks a caller's token or, if the service has no tokens, the host and origin of the request."""

    def __init__(self, tokens: list[Token], hosts: list[str]) -> None:
        self._tokens = tokens
        self._hosts = {host.strip().lower() for host in hosts if host}

    def admit(self, connection: HTTPConnection) -> None:
        """Raise a refusal unless the request is allowed.

        Note the caller's name and roles in `connection.state`.
        """
        state, scope = connection.state, connection.scope
        state.tokens_needed = bool(self._tokens)
        if not self._tokens:
            self._check_site(connection)
            state.roles = ROLES["admin"]
            return
        request = f"{scope.get('method', 'SOCKET')} {scope['path']}"
        need = next((need for need, form in _NEEDED_ROLES.items() if re.fullmatch(form, request)), "admin")
        if need == "nothing":
            return
        secret = _secret(connection)
        if not (found := [token for token in self._tokens if hmac.compare_digest(token.secret, secret)]):
            raise Unauthorized("unauthorized", "Send a valid token, as `Authorization: Bearer TOKEN`.")
        state.identity, state.roles = found[0].name, ROLES[found[0].role]
        if need not in ("token", *state.roles):
            raise Forbidden("forbidden", f"This needs the role {need}, but the token has {found[0].role}.")

    def _check_site(self, connection: HTTPConnection) -> None:
        """Refuse a request that names a foreign host, or comes from another site's page.

        Any web page can make a browser call loopback, even a page that another local program serves.
        """
        host = connection.headers.get("host", "").lower()
        origin = connection.headers.get("origin", f"http://{host}").lower().partition("://")[2]
        for key, site in (("Host", host), ("Origin", origin)):
            name = re.sub(r":\d+$", "", site).strip("[]")
            if name not in self._hosts and not (site == host and _LOOPBACK.fullmatch(name)):
                raise Forbidden(
                    f"bad_{key.lower()}",
                    f"The {key} {site[:100]!r} is not allowed. Add it to --allowed-hosts, or use tokens.",
                )


def _secret(connection: HTTPConnection) -> bytes:
    """Return the token from the Authorization header, or from a socket's subprotocol, as browsers send it."""
    scheme, _, secret = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() in ("bearer", "token"):
        return secret.strip().encode("latin-1")
    # A browser adds a password that it knows to other sites' requests too, so only Telegraf's routes take
    # one.
    if scheme.lower() == "basic" and connection.scope["path"] in ("/write", "/query", "/api/v2/write"):
        with suppress(ValueError):
            return base64.b64decode(secret).partition(b":")[2]
    for protocol in connection.scope.get("subprotocols", ()):
        if protocol.startswith("bearer."):
            try:
                return base64.urlsafe_b64decode(protocol.removeprefix("bearer.") + "==")
            except ValueError:
                break
    return b""
