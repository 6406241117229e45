"""The tokens that a service accepts."""

import ipaddress
import logging
import os
import secrets
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from faultwave import FaultwaveError
from faultwave.text import encodable

ROLES = {
    "read": ("read",),
    "operate": ("read", "operate"),
    "ingest": ("ingest",),
    "admin": ("read", "operate", "ingest", "admin"),
}

_SHORTEST = 16

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Token:
    """A secret that identifies a caller, with the caller's name and role."""

    name: str
    role: str
    secret: bytes = field(repr=False)


def tokens_for(address: str, listed: str | None, data: Path | None) -> list[Token]:
    """Return the tokens of a service that listens on `address`, given the `listed` ones of its settings.

    Beyond loopback there must be an admin's token. If none is listed, one is kept in the folder `data`. A
    node of a cluster has no such folder, and fails instead.
    """
    tokens: list[Token] = []
    for number, entry in enumerate(listed.split(",") if listed else [], 1):
        parts = entry.strip().split(":", 2)
        if len(parts) != 3 or not all(parts) or parts[1] not in ROLES:
            raise FaultwaveError(
                f"Entry {number} of FAULTWAVE_TOKENS or --tokens must be name:role:secret, "
                f"with a role from {', '.join(ROLES)}."
            )
        token = Token(encodable(parts[0]), parts[1], parts[2].encode())
        if twin := next((other for other in tokens if other.secret == token.secret), None):
            raise FaultwaveError(
                f"The tokens {twin.name} and {token.name} have one secret. Give each its own."
            )
        if len(token.secret) < _SHORTEST:
            logger.warning(
                "The token %s is easy to guess. Use %d or more random characters.", token.name, _SHORTEST
            )
        tokens.append(token)
    if not ipaddress.ip_address(address).is_loopback and all(token.role != "admin" for token in tokens):
        if not data:
            raise FaultwaveError(
                "Beyond loopback, every node of a cluster needs the same tokens, an admin's among them. "
                "Set FAULTWAVE_TOKENS=admin:admin:SECRET."
            )
        tokens.append(Token("admin", "admin", _admin_secret(data / "admin-token")))
    return tokens


def _admin_secret(path: Path) -> bytes:
    """Read the admin's secret from its file, which is first made if it is missing."""
    try:
        if not path.exists():
            descriptor, draft = tempfile.mkstemp(dir=path.parent)  # mode 600
            with os.fdopen(descriptor, "w") as file:
                print(secrets.token_urlsafe(32), file=file, flush=True)
                os.fsync(descriptor)
            Path(draft).replace(path)
        secret = path.read_bytes().strip()
    except OSError as error:
        raise FaultwaveError(f"Cannot keep the admin token in {path}: {error.strerror}.") from error
    if not secret:
        raise FaultwaveError(f"{path} is empty. Delete it, and a new admin token is made.")
    logger.warning("Tokens are required. The admin token is in %s", path)
    return secret
