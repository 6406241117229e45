"""Start-up settings. Each is an option of `faultwave serve`, and also a FAULTWAVE_* variable."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

import httpx
from pydantic import (
    BaseModel,
    BeforeValidator,
    ByteSize,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from faultwave import FaultwaveError


class StorageSettings(BaseModel):
    """Where data is kept, and for how long."""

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
    history_retention: float = Field(
        366 * 86400.0,
        gt=0,
        allow_inf_nan=False,
        description="The seconds for which the envelope of channels, estimates and thresholds is kept.",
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
    nats_capacity: ByteSize | None = Field(
        None,
        gt=0,
        description="The most to store on each NATS server, such as 90GiB. Keep it below max_file_store.",
    )
    nats_store: str | None = Field(None, description="The id of the store that NATS must hold.")
    nats_lost_store: str | None = Field(
        None, description="The id of a store that is lost for good, to start afresh without it."
    )

    @property
    def nats_servers(self) -> list[str]:
        return _nats_urls(self.nats or "")

    @field_validator("nats")
    @classmethod
    def _check_servers(cls, text: str | None) -> str | None:
        if text is not None and not ((servers := _nats_urls(text)) and all(map(_is_nats_address, servers))):
            raise ValueError("Give URLs such as nats://host:4222 or tls://host:4222, with commas between")
        return text

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if bool(self.nats_user) != bool(self.nats_password):
            raise ValueError("--nats-user and --nats-password need each other")
        if self.nats_key and not self.nats_certificate:
            raise ValueError("--nats-key needs --nats-certificate too")
        return self


def _nats_urls(text: str) -> list[str]:
    return [url if "://" in url else f"nats://{url}" for url in text.replace(",", " ").split()]


def _is_nats_address(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("nats", "tls") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False


class AccessSettings(BaseModel):
    """Who may call the service, and whether it uses TLS."""

    tokens: str | None = Field(default=None, repr=False, description="Comma-separated name:role:secret.")
    allowed_hosts: str | None = Field(
        default=None, description="Comma-separated host names to accept, besides loopback, with no token."
    )
    tls_certificate: Path | None = Field(default=None, description="A PEM certificate chain, for https.")
    tls_key: Path | None = Field(default=None, description="Its PEM private key, with no passphrase.")


class LimitSettings(BaseModel):
    """The limits that can be set. `service.limits` has the fixed ones."""

    max_streams: int = Field(default=10_000, ge=1, description="The most streams.")
    max_connections: int = Field(default=10_000, ge=1, description="The most sockets and requests at once.")


def _web_addresses(value: Any) -> tuple[str, ...]:
    """Read URLs from a repeated option, or from one text with commas between them."""
    text = value if isinstance(value, str) else ",".join(value)
    urls = tuple(dict.fromkeys(filter(None, map(str.strip, text.split(",")))))
    if not all(map(_is_web_address, urls)):
        raise ValueError("Give URLs like http://host:9093, and write a comma within one as %2C")
    return urls


def _is_web_address(text: str) -> bool:
    try:
        url = httpx.URL(text)
        return url.scheme in ("http", "https") and bool(url.host) and 0 <= (url.port or 0) < 65536
    except (httpx.InvalidURL, ValueError):
        return False


Destinations = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_web_addresses)]


class ReportingSettings(BaseModel):
    """Whom the service notifies of alarms, and how it logs."""

    webhook: Destinations = Field(
        (), repr=False, description="A URL that is sent every change of an alarm. Repeat it, or use commas."
    )
    alertmanager: Destinations = Field(
        (), repr=False, description="The base URL of an Alertmanager. Repeat it, or use commas."
    )
    log_format: Literal["json", "text"] | None = Field(
        None, description="json or text. By default text on a terminal, and otherwise json."
    )
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error."
    )

    @field_validator("log_format", "log_level", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value


class Settings(ReportingSettings, LimitSettings, AccessSettings, StorageSettings, BaseSettings):
    """All the settings of a service."""

    model_config = SettingsConfigDict(env_prefix="FAULTWAVE_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="0 takes a free one.")
    stale_after: float = Field(
        10.0, gt=0, allow_inf_nan=False, description="The seconds of silence after which a stream is stale."
    )


def option_name(setting: str) -> str:
    """Return the command-line option of a setting, such as `--stale-after` for `stale_after`."""
    return f"--{setting.replace('_', '-')}"


def read_settings(**options: Any) -> Settings:
    """Take each setting from its option unless that is None, then from the environment, then its default."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ").rstrip(".")
        if not problem["loc"]:
            raise FaultwaveError(f"{message}.") from None
        name = str(problem["loc"][0])
        place = option_name(name) if options.get(name) is not None else f"FAULTWAVE_{name.upper()}"
        value = f" is {problem['input']!r}" if Settings.model_fields[name].repr else " is wrong"
        raise FaultwaveError(f"{place}{value}. {message}.") from None
