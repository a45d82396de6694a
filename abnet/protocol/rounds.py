"""One agent's rounds: a method's functions, joined to the frames that leave and arrive."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from abnet.errors import InputError
from abnet.methods.base import Method, Node
from abnet.models.objective import Objective
from abnet.protocol import frames
from abnet.protocol.mailboxes import Inbox
from abnet.protocol.messages import Place
from abnet.records import Array

Outgoing = list[tuple[str, int, bytes]]
"""Frames to send: the receiver, the frame's position on that edge, and the frame."""

_EMPTY = np.empty(0)
_NO_RESIDUALS: tuple[float, ...] = (math.nan,) * 4


class Rounds:
    """`send` and `receive` alternate. An agent moves only on a complete round, and sums in a fixed order.

    An agent whose numbers overflow keeps its last good state and sends zeros until the coordinator next decides,
    so that its neighbours are not left waiting and all see the same at any speed.
    """

    def __init__(
        self,
        name: str,
        attempt: bytes,
        place: Place,
        inboxes: dict[str, Inbox],
        method: Method,
        objective: Objective,
        x: Array,
    ) -> None:
        self._attempt, self._method = attempt, method
        identity = np.eye(1, place.agents, place.index)[0]
        self.node = Node(objective.gradient, np.zeros_like, identity, round=1)
        self.state: Any = method.start(x, self.node)
        self.anchor = self.state
        self.round = 0
        self.overflowed = False
        self.reference: Callable[[Array], Array] | None = None
        """Gives an estimate's difference from a known optimum."""
        self.latest = _NO_RESIDUALS
        self.residuals: list[tuple[float, ...]] = []

        _, for_a, for_b = method.send(self.state, Node(np.zeros_like, np.zeros_like, identity, round=1))
        self._split = 0 if for_a is None else len(for_a)
        self.floats = self._split + (0 if for_b is None else len(for_b))
        self._queues = [inbox.waiting for inbox in inboxes.values()]
        self._addends = [(weight, None if j == name else inboxes[j].waiting) for j, weight in place.a.items()]
        # Receivers with the same weight get the same frame.
        self._own_b = place.b[name]
        self._receivers: dict[float, list[str]] = {}
        for receiver, weight in place.b.items():
            if receiver != name:
                self._receivers.setdefault(weight, []).append(receiver)
        self._estimate = method.view(self.state).estimate
        self._next, self._own = self.state, (_EMPTY, _EMPTY)

    def set_step(self, step_size: float, preconditioner: Array | None, momentum: list[float] | None) -> None:
        scaled = np.array(step_size) if preconditioner is None else step_size * preconditioner
        self.node.step = scaled.dot if scaled.ndim == 2 else scaled.__mul__
        self.node.momentum = momentum

    def go_to(self, state: Any) -> None:
        self.state, self.overflowed = state, False
        self._estimate = self._method.view(state).estimate

    def as_state(self, arrays: list[Array]) -> Any:
        if [array.shape for array in arrays] != [np.shape(part) for part in self.state]:
            raise InputError("Its checkpoint does not fit this run's method and columns. Start a new run.")
        return type(self.state)(*arrays)

    def can_receive(self) -> bool:
        return all(self._queues)

    def send(self) -> Outgoing:
        position = self.node.round = self.round + 1
        for_a = for_b = _EMPTY
        if not self.overflowed:
            self._next, given_a, given_b = self._method.send(self.state, self.node)
            for_a, for_b = _EMPTY if given_a is None else given_a, _EMPTY if given_b is None else given_b
            self.overflowed = not for_a.dot(for_a) + for_b.dot(for_b) < 1e300
        if self.overflowed:
            for_a, for_b = np.zeros(self._split), np.zeros(self.floats - self._split)
        own_share = self._own_b * for_b
        self._own = for_a, own_share
        outgoing: Outgoing = []
        for weight, receivers in self._receivers.items():
            share = own_share if weight == self._own_b else weight * for_b
            frame = frames.encode(frames.ROUND, self._attempt, position, _wire(for_a), _wire(share))
            outgoing += [(receiver, position, frame) for receiver in receivers]
        return outgoing

    def receive(self) -> None:
        split = self._split
        mixed_a = mixed_b = _EMPTY
        for weight, queue in self._addends:
            if queue is None:
                part_a, part_b = self._own
            else:
                values = queue.popleft()
                part_a, part_b = values[:split], values[split:]
            if mixed_a is _EMPTY:
                mixed_a, mixed_b = weight * part_a, part_b
            else:
                mixed_a += weight * part_a
                mixed_b = mixed_b + part_b
        residuals = _NO_RESIDUALS
        if not self.overflowed:
            state = self._method.receive(self._next, mixed_a, mixed_b, self.node)
            estimate, residuals = self.observe(state)
            if math.isfinite(residuals[0] + residuals[1] + residuals[2]):
                self.state, self._estimate, self.latest = state, estimate, residuals
            else:
                self.overflowed = True
        self.residuals.append(residuals)
        self.round += 1

    def observe(self, state: Any) -> tuple[Array, tuple[float, ...]]:
        """A state's estimate, and the squares of its residuals."""
        estimate, tracker, neighbourhood = self._method.view(state)
        apart, change = neighbourhood - estimate, estimate - self._estimate
        distance = math.nan
        if self.reference:
            error = self.reference(estimate)
            distance = error.dot(error)
        return estimate, (tracker.dot(tracker), apart.dot(apart), change.dot(change), distance)

    def take_residuals(self) -> Array:
        squares, self.residuals = self.residuals, []
        return np.sqrt(np.array(squares, np.float64).reshape(-1, len(_NO_RESIDUALS)))


def _wire(values: Array) -> bytes:
    return values.astype("<f8", copy=False).tobytes()
