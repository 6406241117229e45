"""How the bridge and an OPC UA server prove who they are: certificates, and a user with a password."""

import hashlib
import os
import re
import socket
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import cert_gen, security_policies, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.x509.oid import ExtendedKeyUsageOID

from faultwave_cli.bridge.log import log
from faultwave_cli.bridge.source import SourceError, path, secret
from kernels_offline.documents.values import Reader, child, flag, suggest, text
from kernels_offline.errors import ModelError

_MODES = {
    "SignAndEncrypt": ua.MessageSecurityMode.SignAndEncrypt,
    "Sign": ua.MessageSecurityMode.Sign,
    "None": ua.MessageSecurityMode.None_,
}
_POLICIES: dict[str, type[security_policies.SecurityPolicy]] = {
    "Basic256Sha256": security_policies.SecurityPolicyBasic256Sha256,
    "Aes128_Sha256_RsaOaep": security_policies.SecurityPolicyAes128Sha256RsaOaep,
    "Aes256_Sha256_RsaPss": security_policies.SecurityPolicyAes256Sha256RsaPss,
}
_DAYS_VALID = 3650
_DER = serialization.Encoding.DER


@dataclass(frozen=True)
class Security:
    """A source's keys on security. The defaults are those of the file."""

    certificate: Path
    private_key: Path
    security: str = "SignAndEncrypt"
    policy: str = "Basic256Sha256"
    server_certificate: str | None = None  # its fingerprint
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    expose_password: bool = False

    @staticmethod
    def readers(folder: Path) -> dict[str, Reader]:
        def file(value: object, key: str) -> Path:
            return folder / Path(text(value, key)).expanduser()

        return {
            "certificate": file,
            "private_key": file,
            "security": partial(_choice, choices=_MODES),
            "policy": partial(_choice, choices=_POLICIES),
            "server_certificate": partial(_pinned, folder=folder),
            "user": text,
            "password": partial(secret, folder=folder),
            "expose_password": flag,
        }

    @classmethod
    def checked(cls, given: dict[str, Any], key: str, folder: Path) -> "Security":
        """Refuse keys that would seem to protect more than they do."""
        files: dict[str, Any] = {
            "certificate": folder / "opcua-client.der",
            "private_key": folder / "opcua-client.key",
        }
        self = cls(**files | given)
        if self.security == "None":
            for name in ("policy", "server_certificate", *files):
                if name in given:
                    raise ModelError("this has no effect with `security: None`", child(key, name))
        if bool(self.user) != (self.password is not None):
            raise ModelError("give both `user` and `password`, or neither", key)
        if self.user and self.security != "SignAndEncrypt" and not self.expose_password:
            raise ModelError(
                f"with `security: {self.security}`, others on the network may learn the password; use "
                "SignAndEncrypt, or accept that with `expose_password: true`",
                child(key, "password"),
            )
        return self

    async def apply(self, client: Client) -> None:
        """Prepare a client to connect. No password has been sent when this refuses a server."""
        endpoint = self._endpoint(await client.connect_and_get_server_endpoints())
        if self.security != "None":
            certificate, private_key = self._own()
            theirs = self._trusted(endpoint)
            client.application_uri = _application_uri(certificate, self.certificate)
            await client.set_security(
                _POLICIES[self.policy],
                certificate.public_bytes(_DER),
                private_key,
                server_certificate=theirs,
                mode=_MODES[self.security],
            )
        if self.user and self.password is not None:
            client.set_user(self.user)
            client.set_password(self.password)

    def advice(self, status: str) -> str:
        """What to do when a server refuses a connection with the status of this name."""
        if status in ("BadUserAccessDenied", "BadIdentityTokenRejected", "BadIdentityTokenInvalid"):
            return "Check `user` and `password`."
        if self.security != "None" and status.startswith(("BadSecurityChecks", "BadCertificate")):
            return f"The server must trust the bridge's certificate, {self.certificate}."
        return ""

    def _endpoint(self, endpoints: list[ua.EndpointDescription]) -> ua.EndpointDescription:
        def described(mode: str, policy: str) -> str:
            return "None" if mode.startswith("None") else f"{mode} with {policy}"

        offered = {
            described(each.SecurityMode.name, str(each.SecurityPolicyUri).rpartition("#")[2]): each
            for each in endpoints
        }
        if (wanted := described(self.security, self.policy)) not in offered:
            raise SourceError(
                f"The server does not offer the security {wanted}. "
                f"Set `security` and `policy` to one of: {', '.join(offered)}."
            )
        return offered[wanted]

    def _trusted(self, endpoint: ua.EndpointDescription) -> bytes:
        """The server's certificate, if it is the pinned one.

        The handshake proves that it has the key.
        """
        theirs = uacrypto.x509_from_der(endpoint.ServerCertificate)  # type: ignore[no-untyped-call]
        if theirs is None:
            raise SourceError("The server shows no certificate.")
        if (found := _fingerprint(theirs)) != self.server_certificate:
            state = "is not the one in `server_certificate`" if self.server_certificate else "is unknown"
            raise SourceError(
                f"The server's certificate, for {theirs.subject.rfc4514_string()!r}, {state}. If its "
                f"administrator confirms the fingerprint, write `server_certificate: {found}`"
            )
        return bytes(theirs.public_bytes(_DER))

    def _own(self) -> tuple[x509.Certificate, bytes]:
        """The bridge's certificate, and its private key as DER. They are made if neither exists."""
        try:
            if not self.certificate.exists() and not self.private_key.exists():
                _make_certificate(self.certificate, self.private_key)
            certificate, content = _load(self.certificate), self.private_key.read_bytes()
            pem = b"-----BEGIN" in content
            load = serialization.load_pem_private_key if pem else serialization.load_der_private_key
            private_key = load(content, None)
        except OSError as error:
            raise SourceError(f"Cannot use {error.filename}: {error.strerror}.") from None
        except (ValueError, TypeError):
            raise SourceError(
                f"{self.certificate} must be a certificate, and {self.private_key} a private key without a "
                "password, each as PEM or DER."
            ) from None
        if private_key.public_key() != certificate.public_key():
            raise SourceError(f"{self.private_key} is not the private key of {self.certificate}.")
        plain = serialization.NoEncryption()
        return certificate, private_key.private_bytes(_DER, serialization.PrivateFormat.PKCS8, plain)


def _make_certificate(certificate_file: Path, key_file: Path) -> None:
    host, private_key = socket.gethostname(), cert_gen.generate_private_key()
    certificate = cert_gen.generate_self_signed_app_certificate(
        private_key,
        "Faultwave bridge",
        {"organizationName": "Faultwave"},
        [x509.UniformResourceIdentifier(f"urn:{host}:faultwave:bridge"), x509.DNSName(host)],
        [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
        _DAYS_VALID,
    )
    with open(key_file, "xb", opener=partial(os.open, mode=0o600)) as file:
        file.write(cert_gen.dump_private_key_as_pem(private_key))
    encoding = serialization.Encoding.PEM if certificate_file.suffix == ".pem" else _DER
    certificate_file.write_bytes(certificate.public_bytes(encoding))
    log.warning(
        "Made the bridge's certificate, %s. The OPC UA server must be told to trust it.", certificate_file
    )


def _application_uri(certificate: x509.Certificate, file: Path) -> str:
    """A server refuses a client that gives another URI than its certificate does."""
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise SourceError(f"{file} has no URI among its subject's alternative names, and OPC UA requires one.")


def _load(file: Path) -> x509.Certificate:
    content = file.read_bytes()
    pem = b"-----BEGIN" in content
    return x509.load_pem_x509_certificate(content) if pem else x509.load_der_x509_certificate(content)


def _fingerprint(certificate: x509.Certificate) -> str:
    return f"sha256:{hashlib.sha256(certificate.public_bytes(_DER)).hexdigest()}"


def _pinned(value: object, key: str, folder: Path) -> str:
    """Read a fingerprint, or the name of a certificate's file, as a fingerprint."""
    if (given := text(value, key).lower()).startswith("sha256:"):
        if not re.fullmatch("[0-9a-f]{64}", digits := given.removeprefix("sha256:").replace(":", "")):
            raise ModelError("a SHA-256 fingerprint has 64 hexadecimal digits", key)
        return f"sha256:{digits}"
    file = path(value, key, folder)
    try:
        return _fingerprint(_load(file))
    except (OSError, ValueError):
        raise ModelError(f"cannot read {file} as a certificate in PEM or DER", key) from None


def _choice(value: object, key: str, choices: Collection[str]) -> str:
    """Read a name of the standard, whose case and underscores differ from one product to the next."""
    given = text(value, key)
    for choice in choices:
        if re.sub("[-_ ]", "", given).lower() == choice.replace("_", "").lower():
            return choice
    raise ModelError(f"{given!r} is not supported; {suggest(given, choices)}", key)
