"""One agent's rounds: a method's functions, joined to the frames that leave and arrive."""

from collections import deque
from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from abnet.agent.residuals import Residuals
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.methods.base import Method, Node, View, message_sizes
from abnet.protocol.checkpoints import Checkpoint
from abnet.protocol.mailboxes import Inbox
from abnet.protocol.messages import OwnWeights, Place

Outgoing = list[tuple[list[str], int, bytes | Array]]
"""What to send: the receivers, its position on their edges, and a mask seed or a round's message."""

_EMPTY = np.empty(0)


class Rounds:
    """`send` and `receive` alternate. An agent moves only on a complete round, and sums in a fixed order.

    An agent whose numbers overflow keeps its last good state and sends zeros until the coordinator next decides,
    so that its neighbours are not left waiting and all see the same at any speed.
    """

    def __init__(
        self,
        name: str,
        place: Place,
        inboxes: dict[str, Inbox],
        method: Method,
        gradient: Callable[[Array], Array],
        x: Array,
    ) -> None:
        self._name, self._method = name, method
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
        self._queues = {j: self._own if j == name else inboxes[j].waiting for j in place.senders}
        self.set_weights(place.weights[0])
        self._next = self.state

    def set_weights(self, weights: OwnWeights) -> None:
        # Senders with the same weight are summed before they are scaled.
        alike: dict[float, list[deque[Array]]] = {}
        for sender, weight in weights.a.items():
            alike.setdefault(weight, []).append(self._queues[sender])
        self.weights, self._addends = weights, [(np.array(weight), queues) for weight, queues in alike.items()]
        # Receivers with the same weight get the same frame.
        groups: dict[float, list[str]] = {weights.b[self._name]: []}
        for receiver, weight in weights.b.items():
            if receiver != self._name:
                groups.setdefault(weight, []).append(receiver)
        self._groups = [(np.array(weight), receivers) for weight, receivers in groups.items()]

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
        outgoing: Outgoing = []
        for b, receivers in self._groups:
            message = np.concatenate((_EMPTY if for_a is None else for_a, _EMPTY if for_b is None else b * for_b))
            if self.overflowed or not message.dot(message) < 1e300:
                self.overflowed, message = True, np.zeros(self.floats)
            if not self._own:
                self._own.append(message)
            if receivers:
                outgoing.append((receivers, position, message))
        return outgoing

    def receive(self) -> None:
        split, mixed_a, mixed_b = self._split, None, None
        for a, queues in self._addends:
            total = reduce(add, map(deque.popleft, queues))
            mixed_a = a * total[:split] if mixed_a is None else mixed_a + a * total[:split]
            mixed_b = total[split:] if mixed_b is None else mixed_b + total[split:]
        assert mixed_a is not None and mixed_b is not None
        if self.overflowed:
            self.residuals.add(View(*[np.full_like(self.residuals.previous, np.nan)] * 3))
        else:
            self.state = self._method.receive(self._next, mixed_a, mixed_b, self.node)
            self.residuals.add(self._method.view(self.state))
        self.round += 1
