"""The operator's page and the API's page. All that they load is in static/, so they need no internet."""

from pathlib import Path

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from starlette.types import Scope

_STATIC = Path(__file__).parent / "static"
_HEADERS = {
    "Cache-Control": "no-cache",  # browsers ask each time, so an upgrade never mixes old and new modules
    "Content-Security-Policy": (
        "default-src 'self'; img-src 'self' data: blob:; style-src 'self' 'unsafe-inline'; "
        "object-src 'none'; base-uri 'none'; form-action 'self'"
    ),
}
# Python takes these from the machine's settings. Windows's registry often calls `.js` plain text, and
# browsers refuse to run a module of that type.
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}


class _Files(StaticFiles):
    """Serves the static files with fixed types, and the same cache and security headers as the pages."""

    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_HEADERS)
        if response.status_code == 200:
            media_type = _MEDIA_TYPES.get(Path(path).suffix, "text/plain")  # the rest are licences and notes
            response.headers["Content-Type"] = f"{media_type}; charset=utf-8"
        return response


def install(app: FastAPI) -> None:
    """Add the two pages and their static files to the application."""

    @app.get("/", include_in_schema=False)
    async def dashboard() -> FileResponse:
        return FileResponse(_STATIC / "index.html", media_type="text/html", headers=_HEADERS)

    @app.get("/docs", include_in_schema=False)
    async def docs() -> FileResponse:
        return FileResponse(_STATIC / "docs.html", media_type="text/html", headers=_HEADERS)

    app.mount("/static", _Files(directory=_STATIC))
