"""The limits of a service. docs/limits.md lists them."""

from pydantic import BaseModel, Field

JSON_ROWS = 250_000
MODELS = 10_000
PENDING_DESIGNS = 100
DESIGN_SECONDS = 3600.0
DESIGN_BYTES = 16 << 30  # of a worker's data


class LimitSettings(BaseModel):
    max_streams: int = Field(default=10_000, ge=1, description="The most streams.")
    max_connections: int = Field(default=10_000, ge=1, description="The most sockets and requests at once.")
