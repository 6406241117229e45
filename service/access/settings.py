"""The start-up settings of access and TLS."""

from pathlib import Path

from pydantic import BaseModel, Field


class AccessSettings(BaseModel):
    tokens: str | None = Field(default=None, repr=False, description="Comma-separated name:role:secret.")
    allowed_hosts: str | None = Field(
        default=None, description="Comma-separated host names to accept, besides loopback, with no token."
    )
    tls_certificate: Path | None = Field(default=None, description="A PEM certificate chain, for https.")
    tls_key: Path | None = Field(default=None, description="Its PEM private key, with no passphrase.")
