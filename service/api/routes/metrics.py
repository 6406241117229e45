"""The route /metrics."""

from fastapi import APIRouter
from fastapi.responses import PlainTextResponse

from service.api.requests import TheNode
from service.metrics import exposition

router = APIRouter(tags=["probes"])


@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(node: TheNode) -> PlainTextResponse:
    """In Prometheus's text format. It answers even while the store fails."""
    return PlainTextResponse(await exposition(node), media_type="text/plain; version=0.0.4")
