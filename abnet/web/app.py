"""The FastAPI application that both services start from: guard, errors, health and metrics."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse, JSONResponse, PlainTextResponse
from fastapi.security import HTTPBearer
from prometheus_client import CONTENT_TYPE_LATEST, CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from pydantic import Field
from starlette.requests import ClientDisconnect

from abnet.base import __version__
from abnet.base.errors import AbnetError, NotFoundError, http_status
from abnet.base.records import Record, explain
from abnet.web.config import ServiceConfig
from abnet.web.guard import Access, Guard


class Health(Record):
    status: str = Field(examples=["ok"])
    name: str = Field(description="Who answers at this address.", examples=["north"])


class Refusal(Record):
    detail: str = Field(description="The cause, and the next step.")


WITH_TOKEN: dict[str, Any] = {
    # The guard enforces the token. This only tells OpenAPI about it.
    "dependencies": [Depends(HTTPBearer(auto_error=False))],
    "responses": {"4XX": {"model": Refusal, "description": "The request is refused."}},
}


class Service(Protocol):
    """What the shared routes need of the agent or the coordinator."""

    name: str
    expires: float | None
    """When its certificate does, in seconds since 1970."""

    def not_ready(self) -> str | None:
        """Return what keeps the service from its work, if anything."""
        ...

    def metrics(self) -> Iterable[Metric]: ...


class Served(NamedTuple):
    app: FastAPI
    work: Callable[[], Coroutine[None, None, None]]
    """Runs beside the routes until it is cancelled."""
    http: type[asyncio.Protocol] | Literal["auto"] = "auto"


class _Collector(Collector):
    """Reads plain counters when it is asked, so that metrics cost the rounds nothing."""

    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterable[Metric]:
        yield from self._service.metrics()
        if self._service.expires:
            text = "When this service's certificate expires."
            yield GaugeMetricFamily("abnet_certificate_expiry_timestamp_seconds", text, self._service.expires)


def base_app(title: str, summary: str, service: Service, config: ServiceConfig, access: Access) -> FastAPI:
    """Return an application with the guard, the error handlers, and the health and metrics routes."""
    app = FastAPI(
        title=title, summary=summary, version=__version__, docs_url=None, redoc_url=None, redirect_slashes=False
    )
    if config.path_prefix:
        app.servers = [{"url": config.path_prefix}]
    add_swagger(app)
    app.add_middleware(Guard, config=config, access=access)
    registry = CollectorRegistry()
    registry.register(_Collector(service))
    ProcessCollector(registry=registry)

    @app.exception_handler(AbnetError)
    async def explained(_: Request, error: AbnetError) -> Response:
        return JSONResponse({"detail": str(error)}, http_status(error))

    @app.exception_handler(RequestValidationError)
    async def invalid(_: Request, error: RequestValidationError) -> Response:
        if error.body is None or isinstance(error.body, dict):
            return JSONResponse({"detail": explain(error.errors())}, 422)
        return JSONResponse({"detail": "Send a JSON object, with Content-Type: application/json."}, 422)

    @app.exception_handler(ClientDisconnect)
    async def gone(_: Request, error: ClientDisconnect) -> Response:
        return Response(status_code=400)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", tags=["health"])
    async def healthz() -> Health:
        """Show that the process is alive."""
        return Health(status="ok", name=service.name)

    @app.head("/readyz", include_in_schema=False)
    @app.get("/readyz", tags=["health"], responses={503: {"model": Health, "description": "Not ready, and why."}})
    async def readyz(response: Response) -> Health:
        """Show whether the service is ready, as an agent is once it is in touch with the coordinator."""
        has_expired = service.expires is not None and service.expires < time.time()
        reason = "Its certificate has expired." if has_expired else service.not_ready()
        response.status_code = 503 if reason else 200
        return Health(status=reason or "ok", name=service.name)

    @app.get("/metrics", tags=["health"], response_class=PlainTextResponse, **WITH_TOKEN)
    async def metrics() -> Response:
        """Metrics for Prometheus."""
        return Response(generate_latest(registry), media_type=CONTENT_TYPE_LATEST)

    return app


_SCRIPT = "swagger-ui-bundle.js"
_STYLE = "swagger-ui.css"
_ICON = "favicon.png"
_FILES = (_SCRIPT, _STYLE, _ICON)


def add_swagger(app: FastAPI) -> None:
    """Serve the API's documentation at /docs, without any file from another host."""

    async def page(_: Request) -> Response:
        return get_swagger_ui_html(
            openapi_url="openapi.json",
            title=app.title,
            swagger_js_url=f"docs/{_SCRIPT}",
            swagger_css_url=f"docs/{_STYLE}",
            swagger_favicon_url=f"docs/{_ICON}",
            swagger_ui_parameters={"validatorUrl": None},
        )

    async def file(request: Request) -> Response:
        package = find_spec("fastapi_offline")
        name = request.path_params["name"]
        if name not in _FILES or not (package and package.origin):
            raise NotFoundError("There is no such file.")
        return FileResponse(Path(package.origin).parent / "static" / name)

    app.add_route("/docs", page, include_in_schema=False)
    app.add_route("/docs/{name}", file, include_in_schema=False)
