"""Whom the service tells of alarms, and how it logs."""

from typing import Annotated, Any, Literal

import httpx
from pydantic import BaseModel, Field, field_validator
from pydantic_settings import NoDecode


class ReportingSettings(BaseModel):
    webhook: Annotated[tuple[str, ...], NoDecode] = Field(
        (), repr=False, description="A URL that is sent every change of an alarm. Repeat it, or use commas."
    )
    alertmanager: Annotated[tuple[str, ...], NoDecode] = Field(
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

    @field_validator("webhook", "alertmanager", mode="before")
    @classmethod
    def _destinations(cls, value: Any) -> tuple[str, ...]:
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
