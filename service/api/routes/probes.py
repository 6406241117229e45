"""Liveness and readiness."""

import asyncio
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from service.api.requests import TheNode
from service.errors import StorageError

_PATIENCE = 1.5  # seconds

router = APIRouter(tags=["probes"])


class Health(BaseModel):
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
        async with asyncio.timeout(_PATIENCE):
            await node.store.last_event_id()
    except TimeoutError:
        raise StorageError(f"The store has not answered for {_PATIENCE:g} s.") from None
    return Health(status="ok")
