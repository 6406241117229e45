"""The routes /healthz and /readyz, which tell whether the service is alive and whether it is ready."""

import asyncio
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from service.api.requests import TheNode
from service.errors import StorageError

_TIMEOUT = 1.5  # seconds

router = APIRouter(tags=["probes"])


class Health(BaseModel):
    """The answer of a probe that succeeds."""

    status: Literal["ok"]


@router.get("/healthz")
async def health() -> Health:
    """The process answers."""
    return Health(status="ok")


@router.get("/readyz")
async def readiness(node: TheNode) -> Health:
    """The store can be read, and the last commit succeeded."""
    if node.failure:
        raise StorageError(node.failure)
    try:
        async with asyncio.timeout(_TIMEOUT):
            await node.store.last_event_id()
    except TimeoutError:
        raise StorageError(f"The store has not answered for {_TIMEOUT:g} s.") from None
    return Health(status="ok")
