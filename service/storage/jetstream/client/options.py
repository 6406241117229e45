"""Turns the settings into the options of the NATS client."""

import re
import ssl
from pathlib import Path
from typing import Any

from nats.aio.client import RawCredentials

from service.errors import StorageError
from service.settings import StorageSettings


def connection_options(settings: StorageSettings) -> dict[str, Any]:
    return {
        "name": "faultwave",
        "allow_reconnect": False,
        "max_reconnect_attempts": 1,
        "reconnect_time_wait": 0,
        # Else `publish` can wait for a frozen server, and ignores a cancellation while it does.
        "pending_size": 0,
        "no_echo": True,
        "ping_interval": 1,
        "max_outstanding_pings": 3,
        "skip_subject_validation": True,
        "token": settings.nats_token,
        "user": settings.nats_user,
        "password": settings.nats_password,
        "user_credentials": settings.nats_credentials and _credentials(settings.nats_credentials),
        "tls": _tls(settings),
    }


def _credentials(path: Path) -> RawCredentials:
    """Read a .creds file and write its content anew.

    The client takes only Unix line ends, and reads for ever if a part is lacking.
    """
    try:
        content = path.read_bytes().replace(b"\0", b"").decode("latin-1")  # ASCII, perhaps saved as UTF-16
    except OSError as error:
        raise StorageError(f"Cannot read --nats-credentials {path}: {error.strerror}.") from error
    jwt, seed = re.search(r"\beyJ[\w-]+\.[\w-]+\.[\w-]+", content), re.search(r"\bSU[A-Z2-7]{56}\b", content)
    if not (jwt and seed):
        raise StorageError(f"{path} is not a NATS .creds file: it must hold a user's JWT and seed.")
    return RawCredentials(f"BEGIN NATS USER JWT\n{jwt[0]}\nBEGIN USER NKEY SEED\n{seed[0]}\n")


def _tls(settings: StorageSettings) -> ssl.SSLContext | None:
    if not (settings.nats_ca or settings.nats_certificate):
        return None  # a tls:// address, or a server that insists, is then checked against the system's CAs
    try:
        context = ssl.create_default_context(cafile=settings.nats_ca)
        if settings.nats_certificate:
            context.load_cert_chain(settings.nats_certificate, settings.nats_key, password="")
    except OSError as error:
        raise StorageError(
            f"Cannot use the files of --nats-ca, --nats-certificate and --nats-key: {error.strerror}. "
            "Give PEM files, with no passphrase."
        ) from error
    return context
