"""Where data is kept, and for how long."""

from pathlib import Path

from pydantic import BaseModel, Field


class StorageSettings(BaseModel):
    data: Path = Field(Path("faultwave-data"), description="The folder that keeps everything.")
    retention: float = Field(
        3600.0, gt=0, allow_inf_nan=False, description="The seconds for which samples are kept."
    )
    alarm_retention: float = Field(
        30 * 86400.0,
        gt=0,
        allow_inf_nan=False,
        description="The seconds for which the samples around an alarm are kept.",
    )
