"""Serving the dashboard. Its files hold no data: the page asks the REST routes, with the operator's token."""

import asyncio
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

from fastapi import FastAPI, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic_core import to_json

from abnet.base import limits
from abnet.base.errors import NotFoundError
from abnet.core.solver.minimise import algorithm_names
from coordinator.service import CoordinatorService

_STATIC = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_HEADERS = {
    # Plotly styles its charts inline. Scripts and requests stay on this origin.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _files() -> dict[str, Path]:
    files = {path.name: path for path in _STATIC.iterdir()}
    plotly = find_spec("plotly")
    if plotly and plotly.origin:
        files["plotly.min.js"] = Path(plotly.origin).parent / "package_data" / "plotly.min.js"
    return files


def _as_json(content: Any) -> Response:
    return Response(to_json(content, inf_nan_mode="null"), media_type="application/json")


def add_dashboard(app: FastAPI, service: CoordinatorService, displayed: Callable[[Any], Any]) -> None:
    """Serve the dashboard's page at /, its files under /static, and the routes that are for it alone."""

    @app.get("/v1/runs/{id}/display", include_in_schema=False)
    async def display(id: str) -> Response:
        """Get a run's tables and figures."""
        result = service.find(id).model_copy()
        return await asyncio.to_thread(lambda: _as_json(displayed(result)))

    @app.get("/v1/runs/{id}/sent", include_in_schema=False)
    async def sent(id: str, round: Annotated[int, Query(ge=0, le=limits.ROUNDS)]) -> Response:
        """Get each agent's messages in one round of a trace."""
        return Response(service.store.sent(id, round) or b"[]", media_type="application/json")

    @app.get("/v1/first-run", include_in_schema=False)
    async def first_run() -> Response:
        """Get the settings of the demo's own run, if this is a demo."""
        return _as_json(service.first_run and service.first_run.model_dump(mode="json", exclude_defaults=True))

    @app.get("/v1/methods", include_in_schema=False)
    async def methods() -> Response:
        """Get the names that `algorithm` may have."""
        return _as_json(algorithm_names(service.machine.methods))

    @app.get("/v1/token-command", include_in_schema=False)
    async def token_command() -> Response:
        """Get the command that prints the operator's token, if this is a demo."""
        return _as_json(service.token_command)

    async def file(request: Request) -> FileResponse:
        path = _files().get(request.path_params.get("name", "index.html"))
        if path is None:
            raise NotFoundError("There is no such file.")
        return FileResponse(path, headers=_HEADERS, media_type=_TYPES[path.suffix])

    app.add_route("/", file, include_in_schema=False)
    app.add_route("/static/{name}", file, include_in_schema=False)
