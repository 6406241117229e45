"""Start-up settings. Each is an option of `faultwave serve`, and also a FAULTWAVE_* variable."""

from typing import Any

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from faultwave import FaultwaveError
from service.access.settings import AccessSettings
from service.limits import LimitSettings
from service.notifiers.settings import ReportingSettings
from service.storage.settings import StorageSettings


class Settings(ReportingSettings, LimitSettings, AccessSettings, StorageSettings, BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FAULTWAVE_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", min_length=1, description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="0 takes a free one.")
    stale_after: float = Field(
        10.0, gt=0, allow_inf_nan=False, description="The seconds of silence after which a stream is stale."
    )


def option_name(setting: str) -> str:
    return f"--{setting.replace('_', '-')}"


def read_settings(**options: Any) -> Settings:
    """The options that are not None, then the environment, then the defaults."""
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
