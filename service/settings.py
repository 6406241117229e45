"""Start-up settings. Each can also be given as a FAULTWAVE_* variable."""

from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from faultwave import FaultwaveError


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="FAULTWAVE_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", min_length=1)
    port: int = Field(8000, ge=0, le=65535)
    data: Path = Path("faultwave-data")
    retention: float = Field(3600.0, gt=0, allow_inf_nan=False)  # seconds for which samples are kept
    stale_after: float = Field(10.0, gt=0, allow_inf_nan=False)  # seconds of silence before `stale`


def read_settings(**options: Any) -> Settings:
    """The options that are not None, then the environment, then the defaults."""
    try:
        return Settings(**{name: value for name, value in options.items() if value is not None})
    except ValidationError as error:
        problem = error.errors()[0]
        name = str(problem["loc"][0])
        given_as_option = options.get(name) is not None
        place = f"--{name.replace('_', '-')}" if given_as_option else f"FAULTWAVE_{name.upper()}"
        raise FaultwaveError(f"{place} is {problem['input']!r}. {problem['msg']}.") from None
