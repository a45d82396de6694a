"""An agent's routes."""

from fastapi import FastAPI, Request, Response

from abnet_service.app import WITH_TOKEN, base_app
from abnet_service.config import ServiceConfig
from abnet_service.guard import Access
from node_service.dialer import FRAMES
from node_service.intake import Intake
from node_service.node import Node
from node_service.state import State


def create_app(node: Node, config: ServiceConfig, access: Access) -> FastAPI:
    app = base_app("abnet agent", "One site of an abnet network. Its rows stay here.", node, config, access)

    @app.get("/v1/state", tags=["agent"], **WITH_TOKEN)
    async def state() -> State:
        """This agent's iterates and its place in the graph. They are kept after a run ends."""
        return node.state()

    async def frames(request: Request) -> Response:
        return await Intake(node, request.scope["peer"]).read(request)

    app.add_route(FRAMES, frames, methods=["POST"], include_in_schema=False)
    return app
