"""One agent's rounds: a method's functions, joined to the frames that leave and arrive."""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.agent.mixing import mixings
from abnet.core.agent.preconditioner import Preconditioner
from abnet.core.agent.proximal import ProximalStep
from abnet.core.agent.residuals import Residuals
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.methods.base import Method, Node, View, message_sizes
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.checkpoints import Checkpoint
from abnet.core.protocol.mailboxes import Inbox
from abnet.core.protocol.messages import OwnWeights, Place

Outgoing = list[tuple[list[str], int, bytes | Array]]
"""What to send: the receivers, its position on their edges, and a mask seed or a round's message."""

_EMPTY = np.empty(0)


class Rounds:
    """Runs a method's rounds, by calls of `send` and `receive` in turn.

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
        schedule: LinkSchedule | None = None,
    ) -> None:
        self._method = method
        identity = np.eye(1, place.agents, place.index)[0]
        self.node = Node(gradient, np.zeros_like, identity, round=1)
        self.state: Any = method.start(x, self.node)
        self.last_good = self.state
        self.round = 0
        self.first_position = 0
        """Frames are numbered on through all the fits of an attempt. This many came before this one's."""
        self.overflowed = False
        self.residuals = Residuals(method.view(self.state).estimate)

        self._split, self.floats = message_sizes(method, len(x), place.agents)
        self._own: deque[Array] = deque()
        queues = {name: self._own} | {j: inbox.waiting for j, inbox in inboxes.items()}
        self._mixings = partial(mixings, name, place, queues=queues, schedule=schedule)
        self.set_weights(place.weights[0])
        self.mixing = self.mixing_in(1)
        """Of the round under way."""
        self._proximal: ProximalStep | None = None
        self._next = self.state

    def set_weights(self, weights: OwnWeights) -> None:
        self.weights = weights
        self.mixing_in = self._mixings(weights)

    def set_step(self, step_size: float, preconditioner: Preconditioner, penalty: Penalty | None) -> None:
        self.node.step = preconditioner.times(step_size)
        if penalty:
            self.node.penalty = self._proximal = ProximalStep(
                penalty, preconditioner.factor, step_size, self.weights.share
            )

    def view(self) -> View:
        view = self._method.view(self.state)
        if self._proximal is None:
            return view
        return view._replace(tracker=self._proximal.tracker(view.neighbourhood, view.tracker))

    def go_to(self, state: Any) -> None:
        self.state = state
        self.overflowed = False
        self.residuals.previous = self._method.view(state).estimate

    def restore(self, checkpoint: Checkpoint) -> None:
        self.go_to(self._as_state(checkpoint.state))
        self.last_good = self._as_state(checkpoint.last_good)
        self.round = checkpoint.round

    def _as_state(self, arrays: list[Array]) -> Any:
        if [array.shape for array in arrays] != [np.shape(part) for part in self.state]:
            raise InputError("Its checkpoint does not fit this run's method and columns. Start a new run.")
        return type(self.state)(*arrays)

    def send(self) -> Outgoing:
        """Compute this round's messages, and return those that go to other agents."""
        self.node.round = self.round + 1
        self.mixing = self.mixing_in(self.node.round)
        position = self.first_position + self.node.round
        for_a = None
        for_b = None
        if not self.overflowed:
            self._next, for_a, for_b = self._method.send(self.state, self.node)
        outgoing: Outgoing = []
        for b, receivers in self.mixing.shares:
            message = np.concatenate((_EMPTY if for_a is None else for_a, _EMPTY if for_b is None else b * for_b))
            if self.overflowed or not message.dot(message) < 1e300:
                self.overflowed = True
                message = np.zeros(self.floats)
            if not self._own:
                self._own.append(message)
            if receivers:
                outgoing.append((receivers, position, message))
        return outgoing

    def receive(self) -> None:
        """Finish the round, once a message from every sender is there."""
        mixed_a, mixed_b = self.mixing.take(self._split)
        if self.overflowed:
            self.residuals.add(View(*[np.full_like(self.residuals.previous, np.nan)] * 3))
        else:
            self.state = self._method.receive(self._next, mixed_a, mixed_b, self.node)
            self.residuals.add(self.view())
        self.round += 1
