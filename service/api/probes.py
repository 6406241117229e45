"""Liveness and readiness."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from service.api.common import TheNode
from service.errors import StorageError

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
    if node.journal.failure:
        raise StorageError(node.journal.failure)
    await node.store.last_event_id()
    return Health(status="ok")
