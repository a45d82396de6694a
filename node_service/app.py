"""An agent's routes."""

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from abnet.protocol.frames import Decoder, FrameError
from abnet.protocol.mailboxes import NOTHING, Verdict
from abnet.protocol.masking import SEED_BYTES
from abnet_service.app import WITH_TOKEN, base_app
from abnet_service.config import ServiceConfig
from abnet_service.guard import Access
from node_service.dialer import FRAMES, Receipt
from node_service.node import Node
from node_service.state import State


def create_app(node: Node, config: ServiceConfig, access: Access) -> FastAPI:
    app = base_app("abnet agent", "One site of an abnet network. Its rows stay here.", node, config, access)

    @app.get("/v1/state", tags=["agent"], **WITH_TOKEN)
    async def state() -> State:
        """This agent's iterates and its place in the graph. They are kept after a run ends."""
        return node.state()

    async def frames(request: Request) -> Response:
        """Takes one frame or an endless stream of them. The body is read as it comes, and never as a whole."""
        sender, agent, decoder, more = request.scope["peer"], node.agent, Decoder(), True
        try:
            while more:
                message = await request.receive()
                more = message.get("more_body", False)
                most_bytes = agent.attempt.most_bytes if agent.attempt else SEED_BYTES
                refused = None
                for frame in decoder.feed(message.get("body", b""), most_bytes):
                    if (verdict := agent.receive(sender, frame)) in (Verdict.EARLY, Verdict.FOREIGN):
                        refused = verdict
                        break
                if node.driver:
                    node.driver.pump()
                if refused:
                    return JSONResponse({"detail": f"The frame is {refused.value}."}, 409, {"Connection": "close"})
            decoder.close()
        except FrameError as error:
            if node.driver:
                node.driver.pump()
            return JSONResponse({"detail": str(error)}, 400, {"Connection": "close"})
        attempt = agent.attempt
        inbox = attempt.inboxes.get(sender) if attempt else None
        receipt = Receipt(attempt=attempt.id if attempt else None, position=inbox.position if inbox else NOTHING)
        return Response(receipt.model_dump_json(), media_type="application/json")

    app.add_route(FRAMES, frames, methods=["POST"], include_in_schema=False)
    return app
