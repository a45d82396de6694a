"""One agent's rounds: a method's functions, joined to the frames that leave and arrive."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from abnet.agent.residuals import Residuals
from abnet.base.errors import InputError
from abnet.base.records import Array
from abnet.methods.base import Method, Node, View, message_sizes
from abnet.protocol import frames
from abnet.protocol.checkpoints import Checkpoint
from abnet.protocol.mailboxes import Inbox
from abnet.protocol.messages import Place

Outgoing = list[tuple[list[str], int, bytes]]
"""Frames to send: the receivers, the frame's position on their edges, and the frame."""

_EMPTY = np.empty(0)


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
        gradient: Callable[[Array], Array],
        x: Array,
    ) -> None:
        self._attempt, self._method = attempt, method
        identity = np.eye(1, place.agents, place.index)[0]
        self.node = Node(gradient, np.zeros_like, identity, round=1)
        self.state: Any = method.start(x, self.node)
        self.last_good = self.state
        self.round = 0
        self.overflowed = False
        self.residuals = Residuals(method.view(self.state).estimate)

        self._split, self.floats = message_sizes(method, len(x), place.agents)
        self.queues = [inbox.waiting for inbox in inboxes.values()]
        self._own: deque[Array] = deque()
        self._addends = [self._own if j == name else inboxes[j].waiting for j in place.a]
        # With equal weights, which are the default, the sum is scaled once.
        self._a = [np.array(weight) for weight in place.a.values()]
        self._is_uniform = len(set(place.a.values())) == 1
        # Receivers with the same weight get the same frame.
        groups: dict[float, list[str]] = {place.b[name]: []}
        for receiver, weight in place.b.items():
            if receiver != name:
                groups.setdefault(weight, []).append(receiver)
        self._groups = [(np.array(weight), receivers) for weight, receivers in groups.items()]
        self._next = self.state

    def set_step(self, step_size: float, preconditioner: Array | None, momentum: list[float] | None) -> None:
        scaled = np.array(step_size) if preconditioner is None else step_size * preconditioner
        # Not `scaled.__mul__`: NumPy would take a large array for a temporary, and overwrite it.
        self.node.step = scaled.dot if scaled.ndim == 2 else partial(np.multiply, scaled)
        self.node.momentum = momentum

    def go_to(self, state: Any) -> None:
        self.state, self.overflowed = state, False
        self.residuals.previous = self._method.view(state).estimate

    def restore(self, checkpoint: Checkpoint) -> None:
        self.go_to(self._as_state(checkpoint.state))
        self.last_good, self.round = self._as_state(checkpoint.last_good), checkpoint.round

    def _as_state(self, arrays: list[Array]) -> Any:
        if [array.shape for array in arrays] != [np.shape(part) for part in self.state]:
            raise InputError("Its checkpoint does not fit this run's method and columns. Start a new run.")
        return type(self.state)(*arrays)

    def send(self) -> Outgoing:
        position = self.node.round = self.round + 1
        for_a = for_b = None
        if not self.overflowed:
            self._next, for_a, for_b = self._method.send(self.state, self.node)
        outgoing = []
        for b, receivers in self._groups:
            message = np.concatenate((_EMPTY if for_a is None else for_a, _EMPTY if for_b is None else b * for_b))
            if self.overflowed or not message.dot(message) < 1e300:
                self.overflowed, message = True, np.zeros(self.floats)
            if not self._own:
                self._own.append(message)
            frame = frames.encode(frames.ROUND, self._attempt, position, message.astype("<f8", copy=False).data)
            outgoing.append((receivers, position, frame))
        return outgoing

    def receive(self) -> None:
        split = self._split
        if self._is_uniform:
            total = self._addends[0].popleft()
            for queue in self._addends[1:]:
                total = total + queue.popleft()
            mixed_a, mixed_b = self._a[0] * total[:split], total[split:]
        else:
            mixed_a, mixed_b = np.zeros(split), np.zeros(self.floats - split)
            for a, queue in zip(self._a, self._addends, strict=True):
                message = queue.popleft()
                mixed_a += a * message[:split]
                mixed_b += message[split:]
        if self.overflowed:
            self.residuals.add(View(*[np.full_like(self.residuals.previous, np.nan)] * 3))
        else:
            self.state = self._method.receive(self._next, mixed_a, mixed_b, self.node)
            self.residuals.add(self._method.view(self.state))
        self.round += 1
