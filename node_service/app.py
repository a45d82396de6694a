"""An agent's routes."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from abnet.core.protocol.mailboxes import NOTHING
from abnet.web.app import WITH_TOKEN, base_app
from abnet.web.config import ServiceConfig
from abnet.web.guard import Access
from node_service.dialer import FRAMES, Receipt
from node_service.intake import Intake
from node_service.node import Node
from node_service.state import State


def create_app(node: Node, config: ServiceConfig, access: Access) -> FastAPI:
    """Return the agent's application: its state for its owner, and the route that takes frames."""
    app = base_app("abnet agent", "One site of an abnet network. Its rows stay here.", node, config, access)

    @app.get("/v1/state", tags=["agent"], **WITH_TOKEN)
    async def state() -> State:
        """Get this agent's iterates and its place in the graph. They are kept after a run ends."""
        return node.state()

    async def frames(request: Request) -> Response:
        """Take one frame or an endless stream of them. The body is never held as a whole."""
        sender = request.scope["peer"]
        intake = Intake(node.agent, sender, node.pump)
        while intake.take((message := await request.receive()).get("body", b"")) and message.get("more_body"):
            request.state.take = intake.take
        if intake.refusal or intake.decoder.is_mid_frame:
            status, reason = intake.refusal or (400, "The body ended in the middle of a frame.")
            return JSONResponse({"detail": reason}, status, {"Connection": "close"})
        attempt = node.agent.attempt
        inbox = attempt.inboxes.get(sender) if attempt else None
        receipt = Receipt(attempt=attempt.id if attempt else None, position=inbox.position if inbox else NOTHING)
        return Response(receipt.model_dump_json(), media_type="application/json")

    app.add_route(FRAMES, frames, methods=["POST"], include_in_schema=False)
    return app
