"""A round over HTTP. The route `frames` takes a sender's x and y, and `Driver` computes and posts the next ones."""

import asyncio
import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from queue import SimpleQueue
from time import perf_counter
from typing import Any, TypeVar

from fastapi import FastAPI, Request, Response
from fastapi.responses import JSONResponse

from abnet.base.errors import NetworkError
from abnet.core.agent.attempt import Attempt
from abnet.core.agent.machine import Agent
from abnet.core.agent.relay import RelayEnds
from abnet.core.protocol.frames import NOTHING, Decoder, FrameError, Outgoing
from abnet.core.protocol.masking import SEED_BYTES
from abnet.core.protocol.messages import Failure
from node_service.dialer import FRAMES, Dialer, Receipt
from node_service.link import EdgeCounts, Link
from node_service.relay import RelayClient

_REFUSALS = {"early": "The frame is ahead of its turn.", "foreign": "The frame is not of this agent's present attempt."}


def add_frames_route(app: FastAPI, agent: Agent, on_frames: Callable[[], None]) -> None:
    """Add the route to which in-neighbours post x and their share of y."""

    async def frames(request: Request) -> Response:
        """Take one frame or an endless stream of them. The body is never held as a whole."""
        sender = request.scope["peer"]
        intake = Intake(agent, sender, on_frames)
        message = await request.receive()
        while intake.take(message.get("body", b"")) and message.get("more_body"):
            request.state.take = intake.take  # With `direct_bodies`, uvicorn now calls it without waking this task.
            message = await request.receive()
        if intake.refusal or intake.decoder.pieces:
            status, reason = intake.refusal or (400, "The body ended in the middle of a frame.")
            return JSONResponse({"detail": reason}, status, {"Connection": "close"})
        attempt = agent.attempt
        inbox = attempt.inboxes.get(sender) if attempt else None
        receipt = Receipt(attempt=attempt.id if attempt else None, position=inbox.position if inbox else NOTHING)
        return Response(receipt.model_dump_json(), media_type="application/json")

    app.add_route(FRAMES, frames, methods=["POST"], include_in_schema=False)


class Intake:
    """Decodes one sender's bytes, and hands the frames to the agent."""

    def __init__(self, agent: Agent, sender: str, on_frames: Callable[[], None]) -> None:
        self._agent = agent
        self._sender = sender
        self._on_frames = on_frames
        self.decoder = Decoder()
        self.refusal: tuple[int, str] | None = None

    def take(self, data: bytes) -> bool:
        """Take more bytes, and return whether to go on. The frames before a refused one still count."""
        agent = self._agent
        attempt = agent.attempt
        if self.refusal:
            return False
        inbox = attempt and attempt.inboxes.get(self._sender)
        if attempt and inbox and not self.decoder.pieces and inbox.accept_if_usual(data, attempt.tag):
            if attempt.has_work:
                self._on_frames()
            return True
        try:
            for frame in self.decoder.feed(data, attempt.most_bytes if attempt else SEED_BYTES):
                verdict = agent.receive(self._sender, frame)
                if verdict in _REFUSALS:
                    self.refusal = 409, _REFUSALS[verdict]
                    break
        except FrameError as error:
            self.refusal = 400, str(error)
        self._on_frames()
        return self.refusal is None


T = TypeVar("T")


class Worker:
    """One thread. Unlike an executor's it is never waited for, so a gradient that hangs cannot delay shutdown."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[tuple[Callable[[], Any], Callable[[Any], None]] | None] = SimpleQueue()
        threading.Thread(target=self._serve, daemon=True).start()

    def submit(self, job: Callable[[], T], then: Callable[[T], None]) -> None:
        """Run `job`, which must not raise, in the thread. `then` gets its value back on the event loop."""
        self._jobs.put((job, then))

    def close(self) -> None:
        self._jobs.put(None)

    def _serve(self) -> None:
        for job, then in iter(self._jobs.get, None):
            value = job()
            with suppress(RuntimeError):  # The loop has closed meanwhile.
                self._loop.call_soon_threadsafe(then, value)


log = logging.getLogger("abnet.agent")
_TURN_S = 0.02
"""The longest that quick rounds keep the event loop to themselves."""


@dataclass
class Counts:
    edges: Mapping[str, EdgeCounts] = field(default_factory=dict)
    computing_s: float = 0.0
    waiting_s: float = 0.0


class Driver:
    """Runs an attempt's work on the event loop or in a thread, and owns its links."""

    def __init__(
        self, agent: Agent, attempt: Attempt, dialer: Dialer, counts: Counts, on_answer: Callable[[], None]
    ) -> None:
        self.attempt = attempt
        self._counts = counts
        self._earlier_s = counts.computing_s, counts.waiting_s
        self._on_answer = on_answer
        self._intakes = {name: Intake(agent, name, self.pump) for name in agent.own.senders}
        self._relay = RelayClient(dialer, partial(RelayEnds, agent.own, attempt.id), self)
        self.links = {name: Link(dialer, self._relay, name, attempt, counts.edges[name]) for name in attempt.receivers}
        self._worker = Worker()
        self._serial = 0
        self._paused = self._closed = False
        self._since_s = perf_counter()

    @property
    def spent_ms(self) -> tuple[int, int]:
        """Return the time of this attempt that went in computing, and that which went in waiting."""
        earlier_computing_s, earlier_waiting_s = self._earlier_s
        computing_s = self._counts.computing_s - earlier_computing_s
        waiting_s = self._counts.waiting_s - earlier_waiting_s
        return round(1000 * computing_s), round(1000 * waiting_s)

    def pump(self) -> None:
        """Do all the work that is possible now. Quick rounds run right here, since a thread switch costs more."""
        attempt = self.attempt
        if self._paused or not attempt.has_work:
            return
        started_s = now_s = perf_counter()
        self._counts.waiting_s += started_s - self._since_s
        while attempt.is_quick and now_s - started_s < _TURN_S:
            self._send(attempt.step())
            now_s = perf_counter()
            if not attempt.has_work:
                if attempt.failure:
                    self._on_answer()
                break
        else:
            self._paused = True
            if attempt.is_quick:
                asyncio.get_running_loop().call_soon(self._go_on, [])
            else:
                self._worker.submit(attempt.step, self._go_on)
        self._counts.computing_s += now_s - started_s
        self._since_s = now_s

    def follow_order(self) -> None:
        """Start on a new order, if one has come. None is given until every agent has had the frames of the last."""
        if self.attempt.serial > self._serial:
            self._serial = self.attempt.serial
            for link in self.links.values():
                link.note_all_arrived()
        self.pump()

    def lacking(self) -> list[str]:
        return self.attempt.waiting_for()

    def take(self, sender: str, data: bytes) -> None:
        intake = self._intakes[sender]
        if not intake.take(data) and intake.refusal:
            raise NetworkError(f"A relayed frame from {sender} is refused. {intake.refusal[1]}")

    def refuse(self, error: NetworkError) -> None:
        log.warning("%s", error)
        self.attempt.failure = Failure(cause="network", message=str(error))
        self._on_answer()

    def _send(self, outgoing: Outgoing) -> None:
        for receivers, position, payload in outgoing:
            frame = self.attempt.frame(position, payload)
            for receiver in receivers:
                self.links[receiver].send(position, frame)

    def _go_on(self, outgoing: Outgoing) -> None:
        if self._closed:
            return
        self._send(outgoing)
        now_s = perf_counter()
        self._counts.computing_s += now_s - self._since_s
        self._since_s = now_s
        self._paused = False
        if self.attempt.answer or self.attempt.failure:
            self._on_answer()
        self.pump()

    def close(self) -> None:
        self._paused = self._closed = True
        self._worker.close()
        self._relay.close()
        for link in self.links.values():
            link.close()
