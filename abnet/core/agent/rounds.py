"""One agent's rounds: a method's functions, joined to the frames that leave and arrive. `run_to` is the loop."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.agent.history import Residuals, RoundRecord
from abnet.core.agent.local_problem import LocalProblem, Preconditioner
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.methods.base import Method, Node, View, message_sizes
from abnet.core.objectives.penalty import Penalty, ProximalStep
from abnet.core.protocol.checkpoints import Checkpoint
from abnet.core.protocol.frames import Inbox, Outgoing, Wait, after_sweeps, position_of
from abnet.core.protocol.messages import Begin, Grant, OwnWeights, Place
from abnet.core.settings import RunSettings

_EMPTY = np.empty(0)
LARGEST_SQUARE = 1e300
"""A message whose squares sum to this has overflowed."""


def _by_weight(weights: Mapping[str, float]) -> list[tuple[Array, list[str]]]:
    alike: dict[float, list[str]] = {}
    for name, weight in weights.items():
        alike.setdefault(weight, []).append(name)
    return [(np.array(weight), names) for weight, names in alike.items()]


class Mixing:
    """An agent's row of A and column of B in one round. `queues` has the messages that wait, its own among them.

    Senders with the same weight are summed before they are scaled, and receivers with the same weight get the same
    message.
    """

    def __init__(self, name: str, weights: OwnWeights, queues: Mapping[str, deque[Array]]) -> None:
        self.awaited = {j: queues[j] for j in weights.a if j != name}
        self.shares = [(b, [j for j in names if j != name]) for b, names in _by_weight({name: 0.0, **weights.b})]
        """Its own comes first."""
        self.groups = _by_weight(weights.a)
        self.senders = [j for _, names in self.groups for j in names]
        self.queues = [queues[j] for j in self.senders]
        ends = accumulate(len(names) for _, names in self.groups)
        self._addends = [(a, slice(end - len(names), end)) for (a, names), end in zip(self.groups, ends, strict=True)]

    def mixed(self, received: list[Array], split: int) -> tuple[Array, Array]:
        """Return the parts before `split` of the senders' messages mixed by A, and the sum of the rest."""
        mixed_a = mixed_b = None
        for a, group in self._addends:
            total = reduce(add, received[group])
            mixed_a = a * total[:split] if mixed_a is None else mixed_a + a * total[:split]
            mixed_b = total[split:] if mixed_b is None else mixed_b + total[split:]
        assert mixed_a is not None and mixed_b is not None
        return mixed_a, mixed_b


class Rounds:
    """Runs a method's rounds.

    An agent whose numbers overflow keeps its last good state and sends zeros until the coordinator next decides,
    so that its neighbours are not left waiting and all see the same at any speed.
    """

    def __init__(
        self,
        name: str,
        place: Place,
        inboxes: Mapping[str, Inbox],
        method: Method,
        problem: LocalProblem,
        first_tracker: Array | None,
        settings: RunSettings,
        own_start: tuple[Array, Array] | None = None,
    ) -> None:
        """Start at the problem's origin, or else at an x of its own, which comes with its row of A times all those.

        With `first_tracker`, the gradient is shifted to have that value at the origin.
        """
        x, mixed_start = own_start or (problem.origin, None)
        self.method = method
        self.settings = settings
        self._history = problem.history
        self.advance = problem.advance
        self.moves = problem.moves
        self.gradient_at: Callable[[Array], Array] = problem.objective.gradient
        self._last_gradient: Array | None = None
        self._shift: Array | float = 0.0
        if first_tracker is not None:
            self.gradient_at = problem.objective.shifted_gradient(problem.origin, first_tracker)
            self._shift = first_tracker - problem.first_gradient
        identity = np.eye(1, place.agents, place.index)[0]
        self.node = Node(self._gradient, np.zeros_like, identity, round=1, mixed_start=mixed_start)
        self.state: Any = method.start(x, self.node)
        self.last_good = self.state
        self.round = 0
        self.overflowed = False
        self.residuals = Residuals(self.estimate)
        self._unmeasured: list[Any] = []
        """States whose residuals are still to be worked out, which is quicker for many at once."""
        self.preconditioner = Preconditioner()
        self.split, self.floats = message_sizes(method, len(x), place.agents)

        self.name = name
        self.place = place
        self._inboxes = inboxes
        self._schedule = settings.schedule
        self._own: deque[Array] = deque()
        self._queues = {name: self._own} | {j: inbox.waiting for j, inbox in inboxes.items()}
        self._set_weights(place.weights[0])
        self._first_position = 0
        self._penalty: Penalty | None = None
        self.proximal: ProximalStep | None = None

    def run_to(self, last_round: int) -> Iterator[Wait]:
        """Run the rounds up to this one. Each yields its messages, and goes on once those of the senders have come."""
        node = self.node
        while self.round < last_round:
            node.round = self.round + 1
            if self.moves:
                self.advance(node.round)
            mixing = self.mixing if self._schedule is None else self._mixing_by_schedule(self._schedule)
            state, for_a, for_b = (self.state, None, None) if self.overflowed else self.method.send(self.state, node)
            outgoing = self._messages(mixing, for_a, for_b)
            yield outgoing, mixing.awaited
            received = list(map(deque.popleft, mixing.queues))
            if not self.overflowed:
                mixed_a, mixed_b = mixing.mixed(received, self.split)
                self.state = self.method.receive(state, mixed_a, mixed_b, node)
            self.round += 1
            self._record(outgoing, mixing.senders, received)
        self._measure()

    def _gradient(self, x: Array) -> Array:
        self._last_gradient = self.gradient_at(x)
        return self._last_gradient

    def _record(self, sent: Outgoing, senders: list[str], received: list[Array]) -> None:
        held = self.round, self.state, self._last_gradient
        self._history.add_when_needed(partial(self._as_record, *held, sent, senders, received))
        if self.overflowed or self.proximal:
            self._measure()
            self.residuals.add(self._view_for_residuals())
        else:
            self._unmeasured.append(self.state)
            if len(self._unmeasured) == self.residuals.batch:
                self._measure()

    def _as_record(
        self, round: int, state: Any, gradient: Array | None, sent: Outgoing, senders: list[str], received: list[Array]
    ) -> RoundRecord:
        x, y, _ = self.method.view(state)
        from_others = {j: message for j, message in zip(senders, received, strict=True) if j != self.name}
        return RoundRecord(round, x, y, gradient, self._shift, sent, from_others, self.split)

    def _measure(self) -> None:
        for state in self._unmeasured:
            self.residuals.add(self.method.view(state))
        self._unmeasured = []

    def _view_for_residuals(self) -> View:
        view = self.method.view(self.state)
        if self.overflowed or not self.proximal:
            return View(*[np.full_like(view.estimate, np.nan)] * 3)
        return view._replace(tracker=self.proximal.tracker(view.neighbourhood, view.tracker))

    def _messages(self, mixing: Mixing, for_a: Array | None, for_b: Array | None) -> Outgoing:
        """Return x with each receiver's share of y, and keep this agent's own share."""
        position = self._first_position + self.node.round
        outgoing: Outgoing = []
        for b, receivers in mixing.shares:
            message = np.concatenate((_EMPTY if for_a is None else for_a, _EMPTY if for_b is None else b * for_b))
            if self.overflowed or not message.dot(message) < LARGEST_SQUARE:
                return self._zeros_for_all(mixing, position)
            if not self._own:
                self._own.append(message)
            if receivers:
                outgoing.append((receivers, position, message))
        return outgoing

    def _zeros_for_all(self, mixing: Mixing, position: int) -> Outgoing:
        self.overflowed = True
        zeros = np.zeros(self.floats)
        self._own.clear()
        self._own.append(zeros)
        return [(receivers, position, zeros) for _, receivers in mixing.shares if receivers]

    def arrive_at(self, round: int, state: Any, gradient: Array | None, residuals: Array) -> None:
        """Take over the end of some rounds that were run for all the agents at once."""
        self.round = round
        self.state = state
        self.residuals.extend(residuals, self.estimate)
        self._history.add_when_needed(partial(self._as_record, round, state, gradient, [], [], []))

    def _mixing_by_schedule(self, schedule: LinkSchedule) -> Mixing:
        """Return the weights of the round under way, renormalised over the edges that it uses."""
        positions = self.place.positions
        own = self.place.index
        a = {j: w for j, w in self.weights.a.items() if schedule.is_used(positions[j], own, self.node.round)}
        b = {j: w for j, w in self.weights.b.items() if schedule.is_used(own, positions[j], self.node.round)}
        a, b = ({j: w / sum(used.values()) for j, w in used.items()} for used in (a, b))
        return Mixing(self.name, OwnWeights(a=a, b=b), self._queues)

    def begin(self, task: Begin, serial: int) -> None:
        """Get ready for the frames that follow the order with this serial, and note the residuals of the start."""
        self.round = task.round
        self._count_frames_from(position_of(serial, 0))
        for sender, inbox in self._inboxes.items():
            if self._schedule:
                inbox.next_after = partial(self._next_use, self._schedule, sender)
        self._penalty = task.penalty
        self.preconditioner.renew(task.factor)
        self._set_step(1.0)
        self._record([], [], [])
        self._measure()

    def go_on_after_sweeps(self, serial: int) -> None:
        """Get ready for more rounds, once the order with this serial has used the edges for its sweeps."""
        self._count_frames_from(after_sweeps(serial))

    def _count_frames_from(self, first_position: int) -> None:
        self._first_position = first_position
        for inbox in self._inboxes.values():
            inbox.expect(self.floats, first_position + self.round)

    def _next_use(self, schedule: LinkSchedule, sender: str, position: int) -> int:
        round = position - self._first_position
        return self._first_position + schedule.next_use(self.place.positions[sender], self.place.index, round)

    def apply(self, grant: Grant) -> None:
        """Take up whatever a grant changes."""
        if grant.last_good == "save":
            self.last_good = self.state
        elif grant.last_good == "restore":
            self.go_to(self.last_good)
        self.preconditioner.renew(grant.factor)
        if grant.weights is not None and self.place.weights[grant.weights] is not self.weights:
            self._set_weights(self.place.weights[grant.weights])
        step = grant.step_size
        if step is not None:
            self._set_step(step[self.place.index] if isinstance(step, list) else step)
            self.node.momentum = grant.momentum

    def _set_weights(self, weights: OwnWeights) -> None:
        self.weights = weights
        self.mixing = Mixing(self.name, weights, self._queues)

    def _set_step(self, step_size: float) -> None:
        self.step_size = step_size
        self.node.step = self.preconditioner.times(step_size)
        if self._penalty:
            self.proximal = ProximalStep(self._penalty, self.preconditioner.factor, step_size, self.weights.share)
            self.node.penalty = self.proximal
        self.node.let_step_fall(self.settings.step_decay)

    @property
    def estimate(self) -> Array:
        return self.method.view(self.state).estimate

    def go_to(self, state: Any) -> None:
        self.state = state
        self.overflowed = False
        self.residuals.previous = self.estimate

    def restore(self, checkpoint: Checkpoint) -> None:
        self.go_to(self._as_state(checkpoint.state))
        self.last_good = self._as_state(checkpoint.last_good)
        self._last_gradient = None
        for round in range(1, checkpoint.round + 1):  # A new objective that counts its rounds must see them all.
            self.advance(round)

    def _as_state(self, arrays: list[Array]) -> Any:
        if [array.shape for array in arrays] != [np.shape(part) for part in self.state]:
            raise InputError("Its checkpoint does not fit this run's method and columns. Start a new run.")
        return type(self.state)(*arrays)
