"""Driving one attempt: computing when frames allow, and handing the new frames to their links."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

from abnet.base.errors import NetworkError
from abnet.core.agent.attempt import Attempt
from abnet.core.agent.machine import Agent
from abnet.core.agent.relay import RelayEnds
from abnet.core.protocol.mailboxes import Outgoing
from abnet.core.protocol.messages import Failure
from node_service.dialer import Dialer
from node_service.intake import Intake
from node_service.link import EdgeCounts, Link
from node_service.relay import RelayClient
from node_service.worker import Worker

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
        self._on_answer = on_answer
        self._intakes = {name: Intake(agent, name, self.pump) for name in agent.own.senders}
        self._relay = RelayClient(dialer, partial(RelayEnds, agent.own, attempt.id), self)
        self.links = {name: Link(dialer, self._relay, name, attempt, counts.edges[name]) for name in attempt.receivers}
        self._worker = Worker()
        self._serial = 0
        self._paused = self._closed = False
        self._since_s = perf_counter()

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
