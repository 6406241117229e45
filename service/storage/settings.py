"""Where data is kept, and for how long."""

from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import BaseModel, Field, field_validator, model_validator


class StorageSettings(BaseModel):
    data: Path = Field(
        Path("faultwave-data"), description="The folder that keeps everything, without --nats."
    )
    retention: float = Field(
        3600.0, gt=0, allow_inf_nan=False, description="The seconds for which samples are kept."
    )
    alarm_retention: float = Field(
        30 * 86400.0,
        gt=0,
        allow_inf_nan=False,
        description="The seconds for which the samples around an alarm are kept.",
    )
    nats: str | None = Field(
        None, repr=False, description="Keep everything in NATS JetStream: servers' URLs, with commas between."
    )
    nats_token: str | None = Field(None, repr=False, description="The token for NATS.")
    nats_user: str | None = Field(None, description="The user for NATS.")
    nats_password: str | None = Field(None, repr=False, description="That user's password.")
    nats_credentials: Path | None = Field(None, description="A NATS .creds file.")
    nats_ca: Path | None = Field(None, description="The CA file that signed the NATS servers' certificates.")
    nats_certificate: Path | None = Field(None, description="A client certificate for NATS.")
    nats_key: Path | None = Field(None, description="That certificate's key.")
    nats_partitions: int | None = Field(
        None,
        ge=1,
        le=1024,
        description="The JetStream streams for samples: 8, unless set at the first start.",
    )

    @property
    def nats_servers(self) -> list[str]:
        return _servers(self.nats or "")

    @field_validator("nats")
    @classmethod
    def _check_servers(cls, text: str | None) -> str | None:
        if text is not None and not ((servers := _servers(text)) and all(map(_is_address, servers))):
            raise ValueError("Give URLs such as nats://host:4222 or tls://host:4222, with commas between")
        return text

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if bool(self.nats_user) != bool(self.nats_password):
            raise ValueError("--nats-user and --nats-password need each other")
        if self.nats_key and not self.nats_certificate:
            raise ValueError("--nats-key needs --nats-certificate too")
        return self


def _servers(text: str) -> list[str]:
    return [url if "://" in url else f"nats://{url}" for url in text.replace(",", " ").split()]


def _is_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("nats", "tls") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
