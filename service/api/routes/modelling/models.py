"""The routes under /v1/models."""

import asyncio
from typing import Annotated, Any, Literal
from urllib.parse import quote

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import HTMLResponse, PlainTextResponse
from pydantic import BaseModel, Field

from faultwave.kernels.kernels import thresholds_by_name
from faultwave.kernels.signals import Channel, Estimate, Ratio, Total
from service.api.requests import TheNode, attachment, check_name, read_body
from service.errors import Refusal
from service.models.registry import Model
from service.node import Node
from service.streams.status import optional_field

UPLOAD_LIMIT = 256 << 20  # bytes

router = APIRouter(prefix="/v1/models", tags=["models"])
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_BODY = {
    "application/yaml": {"schema": {"type": "string"}},
    "application/json": {"schema": {"type": "object"}},
}


class ModelStatus(BaseModel):
    """The state of a model's design and, once it has kernels, what they read and estimate."""

    name: str
    state: Literal["designing", "ready", "failed"]
    progress: str | None = Field(description="What the design is doing.")
    error: str | None = Field(description="Why the last design failed. Earlier kernels stay in use.")
    streams: list[str]
    channels: list[str] | None = None
    estimates: list[str] | None = None
    thresholds: dict[str, float] | None = None
    step: float | None = Field(default=None, description="Seconds between samples.")
    window: float | None = Field(default=None, description="Seconds. Of several windows, the longest.")
    design: dict[str, Any] | None = Field(
        default=None, description="How the kernels were made, and their self-check."
    )
    channel_details: dict[str, Channel] | None = None
    estimate_details: dict[str, Estimate] | None = None
    ratio_details: dict[str, Ratio] | None = None
    total_details: dict[str, Total] | None = optional_field("Only where the model has totals.")
    thresholds_move: bool | None = optional_field("Only where they do. `thresholds` are then the least.")


class ModelList(BaseModel):
    """The status of every model."""

    models: list[ModelStatus]


def _status(node: Node, model: Model) -> ModelStatus:
    status = ModelStatus(
        name=model.name,
        state=model.state,
        progress=model.progress if model.state == "designing" else None,
        error=model.entry.error,
        streams=node.streams.using(model.name),
    )
    if kernels := model.kernels:
        status.channels, status.estimates = list(kernels.channel_names), list(kernels.estimate_names)
        status.thresholds = thresholds_by_name(kernels)
        status.step, status.window, status.design = kernels.step, kernels.window, kernels.design
        status.channel_details = {each.name: each for each in kernels.channels}
        status.estimate_details = {each.name: each for each in kernels.estimates}
        status.ratio_details = {each.name: each for each in kernels.ratios}
        status.total_details = {each.name: each for each in kernels.totals} or None
        status.thresholds_move = kernels.thresholds_move or None
    return status


@router.get("")
async def list_models(node: TheNode) -> ModelList:
    return ModelList(models=[_status(node, model) for model in node.models])


@router.put(
    "/{name}",
    responses={
        201: {"model": ModelStatus, "description": "Created, and ready"},
        202: {"model": ModelStatus, "description": "Being designed"},
    },
    openapi_extra={"requestBody": {"required": True, "content": _BODY | _FILE}},
)
async def put_model(
    name: str,
    request: Request,
    response: Response,
    node: TheNode,
    wait: Annotated[bool, Query(description="Answer with the outcome of the design.")] = False,
) -> ModelStatus:
    """Create or replace a model, from a model file (YAML or JSON) or a kernel file."""
    check_name(name)
    content = await read_body(request, UPLOAD_LIMIT)
    new = name not in node.models
    try:
        model = await node.models.put(name, content)
    except Refusal as refusal:
        if refusal.code != "bad_model" or b"\n" in content or content.lstrip().startswith(b"{"):
            raise
        hint = "The body has no line breaks: `curl -d` removes them, so use `--data-binary @FILE`."
        raise Refusal(refusal.code, f"{str(refusal).rstrip('.')}. {hint}", refusal.key) from None
    if wait:
        await node.deployment.wait_for_design(model)
    response.status_code = 202 if model.state == "designing" else 201 if new else 200
    response.headers["Location"] = f"{router.prefix}/{quote(name)}"
    return _status(node, model)


@router.get("/{name}")
async def get_model(name: str, node: TheNode) -> ModelStatus:
    return _status(node, node.models.get(name))


@router.delete("/{name}", status_code=204)
async def delete_model(name: str, node: TheNode) -> None:
    """Refused while a stream uses the model."""
    await node.models.delete(name)


@router.get("/{name}/kernels", response_class=Response, responses={200: {"content": _FILE}})
async def get_kernels(name: str, node: TheNode) -> Response:
    """The kernel file."""
    content = await node.models.kernel_file(name)
    return Response(content, media_type="application/octet-stream", headers=attachment(f"{name}.npz"))


@router.get("/{name}/source", response_class=PlainTextResponse)
async def get_source(name: str, node: TheNode) -> str:
    """The model file, as UTF-8."""
    return await asyncio.to_thread(_text, await node.models.source(name))


def _text(source: bytes) -> str:
    from kernels_offline.documents.parsing import decode  # slow to import

    return decode(source)


@router.get("/{name}/report", response_class=HTMLResponse)
async def get_report(name: str, node: TheNode) -> HTMLResponse:
    """The design's report: one page that needs nothing else."""
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    return HTMLResponse(await node.models.report(name), headers={"Content-Security-Policy": policy})
