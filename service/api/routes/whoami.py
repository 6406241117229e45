"""The route /v1/whoami."""

from fastapi import APIRouter, Request
from pydantic import BaseModel

router = APIRouter(prefix="/v1", tags=["access"])


class Caller(BaseModel):
    """The name and roles of the caller's token, and whether the service asks for tokens at all."""

    name: str | None
    roles: list[str]
    tokens_needed: bool


@router.get("/whoami")
async def whoami(request: Request) -> Caller:
    state = request.state
    return Caller(name=getattr(state, "identity", None), roles=state.roles, tokens_needed=state.tokens_needed)
