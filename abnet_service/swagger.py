"""/docs: Swagger UI from an installed package. Its links are relative, so it works under any path."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse

from abnet.base.errors import NotFoundError

_SCRIPT, _STYLE, _ICON = _FILES = "swagger-ui-bundle.js", "swagger-ui.css", "favicon.png"


def add_swagger(app: FastAPI) -> None:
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
        package, name = find_spec("fastapi_offline"), request.path_params["name"]
        if name not in _FILES or not (package and package.origin):
            raise NotFoundError("There is no such file.")
        return FileResponse(Path(package.origin).parent / "static" / name)

    app.add_route("/docs", page, include_in_schema=False)
    app.add_route("/docs/{name}", file, include_in_schema=False)
