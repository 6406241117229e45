from pydantic import BaseModel


class LimitSettings(BaseModel):
    max_streams: int = 10_000
