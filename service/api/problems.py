"""Turns every error into an RFC 9457 problem document."""

from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.routing import Match

from faultwave.text import encodable
from service.errors import Refusal, StorageError

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    """The body of every error response."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str = Field(description="The place, the cause and the cure.")
    code: str = Field(description="The kind of problem, for programs.")
    key: str | None = Field(default=None, description="The place in the request, such as `plant.A[0][2]`.")
    line: int | None = Field(default=None, description="The line of that place in a model file, from 1.")


RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {"description": description, "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}}}
    for status, description in (("4XX", "Refused"), ("5XX", "The service has a problem"))
}


def invalid(errors: Sequence[Mapping[str, Any]]) -> Refusal:
    """Turn pydantic's list of errors into one refusal."""
    keys = [".".join(map(str, error["loc"])).removeprefix("query.").removeprefix("path.") for error in errors]
    details = [f"{key or 'The body'}: {error['msg']}." for key, error in zip(keys[:5], errors, strict=False)]
    return Refusal("bad_request", " ".join(details), keys[0])


def install(app: FastAPI) -> None:
    """Make the application answer every error with a problem document."""
    for kind in (Refusal, StorageError, RequestValidationError, HTTPException, Exception):
        app.add_exception_handler(kind, _handle)


def refused(refusal: Refusal) -> Response:
    """Return the HTTP response for a refusal."""
    response = _response(refusal.status, refusal.code, str(refusal), refusal.key, refusal.line)
    if refusal.status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


async def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        error = invalid(error.errors())
    if isinstance(error, Refusal):
        return refused(error)
    if isinstance(error, StorageError):
        return _response(503, "storage_failed", str(error))
    if not isinstance(error, HTTPException):
        return _response(500, "internal_error", "The service failed on this request. Its log has the cause.")
    place = f"{request.method} {request.url.path}"
    code = HTTPStatus(error.status_code).name.lower()
    response = _response(error.status_code, code, f"{place}: {error.detail}. The routes are listed at /docs.")
    if error.status_code == 405:
        response.headers["Allow"] = ", ".join(_allowed(request))
    return response


def _allowed(request: Request) -> list[str]:
    """List the methods that this path takes. Starlette would name those of only its first route."""
    return [
        method
        for method in ("GET", "PUT", "POST", "DELETE")
        if any(
            route.matches({**request.scope, "method": method})[0] == Match.FULL
            for route in request.app.routes
        )
    ]


def _response(status: int, code: str, detail: str, key: str = "", line: int | None = None) -> Response:
    detail, key = encodable(detail), encodable(key)
    problem = Problem(
        title=HTTPStatus(status).phrase, status=status, detail=detail, code=code, key=key or None, line=line
    )
    return Response(problem.model_dump_json(exclude_none=True), status, media_type=MEDIA_TYPE)
