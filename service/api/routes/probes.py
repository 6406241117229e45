"""The routes /healthz and /readyz, which tell whether the service is alive and whether it is ready."""

import asyncio
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from service.api.requests import TheNode
from service.errors import StorageError

_TIMEOUT = 1.5  # seconds

router = APIRouter(tags=["probes"])


class Health(BaseModel):
    """The answer of a probe that succeeds."""

    status: Literal["ok"]


class Readiness(Health):
    """The answer of a service that is ready."""

    warning: str | None = Field(default=None, description="Only while the store is low on room.")


@router.get("/healthz")
async def health() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/readyz", response_model_exclude_none=True)
async def readiness(node: TheNode) -> Readiness:
    """The store can be read, and the last commit succeeded."""
    if node.failure:
        raise StorageError(node.failure)
    try:
        async with asyncio.timeout(_TIMEOUT):
            await node.store.last_event_id()
    except TimeoutError:
        raise StorageError(f"The store has not answered for {_TIMEOUT:g} s.") from None
    return Readiness(status="ok", warning=node.room.warning)
