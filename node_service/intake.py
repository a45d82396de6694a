"""Taking the frames of one request as they arrive."""

from typing import Any

from fastapi import Request, Response
from fastapi.responses import JSONResponse
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from abnet.protocol.frames import Decoder, FrameError
from abnet.protocol.mailboxes import NOTHING
from abnet.protocol.masking import SEED_BYTES
from node_service.dialer import Receipt
from node_service.node import Node

_REFUSALS = {"early": "The frame is ahead of its turn.", "foreign": "The frame is not of this agent's present attempt."}


class DirectBodies(HttpToolsProtocol):
    """uvicorn's protocol, except that a route may ask for the rest of its body by a plain call.

    That saves a task switch and two copies for each frame. Under any other protocol the route reads it the usual way.
    """

    def on_body(self, body: bytes) -> None:
        state: Any = self.scope.get("state")
        if not (state and (take := state.get("take")) and take(body)):
            super().on_body(body)


class Intake:
    def __init__(self, node: Node, sender: str) -> None:
        self._node, self._agent, self._sender = node, node.agent, sender
        self._decoder = Decoder()
        self._refusal: tuple[int, str] | None = None

    def take(self, data: bytes) -> bool:
        """Returns whether to go on. The frames before a refused one count."""
        agent = self._agent
        if self._refusal:
            return False
        try:
            for frame in self._decoder.feed(data, agent.attempt.most_bytes if agent.attempt else SEED_BYTES):
                if (verdict := agent.receive(self._sender, frame)) in _REFUSALS:
                    self._refusal = 409, _REFUSALS[verdict]
                    break
        except FrameError as error:
            self._refusal = 400, str(error)
        if self._node.driver:
            self._node.driver.pump()
        return self._refusal is None

    async def read(self, request: Request) -> Response:
        """The body is one frame or an endless stream of them, and is never held as a whole."""
        while self.take((message := await request.receive()).get("body", b"")) and message.get("more_body"):
            request.state.take = self.take
        if self._refusal is None and self._decoder.is_mid_frame:
            self._refusal = 400, "The body ended in the middle of a frame."
        if self._refusal:
            return JSONResponse({"detail": self._refusal[1]}, self._refusal[0], {"Connection": "close"})
        attempt = self._agent.attempt
        inbox = attempt.inboxes.get(self._sender) if attempt else None
        receipt = Receipt(attempt=attempt.id if attempt else None, position=inbox.position if inbox else NOTHING)
        return Response(receipt.model_dump_json(), media_type="application/json")
