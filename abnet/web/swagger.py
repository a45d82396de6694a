"""/docs: Swagger UI from an installed package. Its links are relative, so it works under any path."""

from importlib.util import find_spec
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse

from abnet.base.errors import NotFoundError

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
