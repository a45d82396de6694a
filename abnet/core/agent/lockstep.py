"""The rounds of agents that share a process, run for all at once on arrays with one row per agent.

Every sum is taken in the order in which an agent takes it, so the bits are those of a network.
"""

from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from typing import Any

import numpy as np

from abnet.base.arrays import Array, Flags, Indices
from abnet.core.agent.history import Residuals
from abnet.core.agent.rounds import LARGEST_SQUARE, Rounds
from abnet.core.methods import BUILT_IN
from abnet.core.methods.base import Node, View
from abnet.core.methods.stacked import next_state
from abnet.core.protocol.frames import HEADER, Work

_MOST_NUMBERS = 2**17
"""In one message from each agent. Beyond that the calls cost little, and one agent at a time needs less memory."""


class _SumsInOrder:
    """Adds up lists of an array's rows, each from left to right, with one call for each place in the longest list."""

    def __init__(self, lists: Sequence[Sequence[int]]) -> None:
        longest_first = sorted(range(len(lists)), key=lambda k: -len(lists[k]))
        places: list[list[int]] = [[] for _ in lists[longest_first[0]]]
        for k in longest_first:
            for place, row in zip(places, lists[k], strict=False):
                place.append(row)
        self._places = [np.array(place) for place in places]
        self.row_of: Indices = np.argsort(longest_first)
        """Where each list's sum stands among the sums."""

    def __call__(self, rows: Array) -> Array:
        first, *others = self._places
        sums = rows.take(first, axis=0)
        for place in others:
            sums[: len(place)] += rows.take(place, axis=0)
        return sums


class _Edges:
    """All the agents' `Mixing` as one."""

    def __init__(self, agents: Sequence[Rounds]) -> None:
        self.weights = agents[0].weights
        shares = [(i, b, names) for i, agent in enumerate(agents) for b, names in agent.mixing.shares]
        self.sender: Indices = np.array([i for i, _, _ in shares])
        """Of each message. Receivers with the same weight get the same one."""
        self._b = np.array([[b] for _, b, _ in shares])
        message = {(agents[i].name, name): k for k, (i, _, names) in enumerate(shares) for name in names}
        for k, i in reversed(list(enumerate(self.sender.tolist()))):
            message[agents[i].name, agents[i].name] = k
        groups = [(i, a, names) for i, agent in enumerate(agents) for a, names in agent.mixing.groups]
        self._within_groups = _SumsInOrder([[message[j, agents[i].name] for j in names] for i, _, names in groups])
        self._a = np.empty((len(groups), 1))
        self._a[self._within_groups.row_of, 0] = [a for _, a, _ in groups]
        own_groups: list[list[int]] = [[] for _ in agents]
        for (i, _, _), row in zip(groups, self._within_groups.row_of.tolist(), strict=True):
            own_groups[i].append(row)
        self._over_groups = _SumsInOrder(own_groups)

    def messages(self, for_a: Array | None, for_b: Array | None) -> Array:
        parts = [] if for_a is None else [for_a.take(self.sender, axis=0)]
        if for_b is not None:
            parts.append(self._b * for_b.take(self.sender, axis=0))
        return np.concatenate(parts, axis=1)

    def mixed(self, messages: Array, split: int) -> tuple[Array, Array]:
        totals = self._within_groups(messages)
        totals[:, :split] *= self._a
        mixed = self._over_groups(totals).take(self._over_groups.row_of, axis=0)
        return np.ascontiguousarray(mixed[:, :split]), np.ascontiguousarray(mixed[:, split:])


class _AgentError(Exception):
    """Carries what one agent's own code has raised."""

    def __init__(self, index: int, error: Exception) -> None:
        self.index = index
        self.error = error


def _at_each(functions: Sequence[Callable[..., Any]], *arguments: Any) -> list[Any]:
    """Call each agent's function with its row of every argument."""
    values: list[Any] = []
    try:
        values.extend(map(call, functions, *arguments))
    except Exception as error:
        raise _AgentError(len(values), error) from None
    return values


def _by_row(functions: Sequence[Callable[..., Array]], *arrays: Array) -> Array:
    return np.concatenate(_at_each(functions, *arrays)).reshape(arrays[0].shape)


class _Stack:
    """The agents' `Rounds` as one, for one grant."""

    def __init__(self, agents: Sequence[Rounds], edges: _Edges) -> None:
        self._agents = agents
        self._edges = edges
        self._first = first = agents[0]
        self._state = type(first.state)(*map(np.array, zip(*(agent.state for agent in agents), strict=True)))
        self._gradients_at = [agent.gradient_at for agent in agents]
        self._gradients: Array | None = None
        self._overflowed: Flags | None = None
        self._note_overflow(np.array([agent.overflowed for agent in agents]))
        self._node = Node(self._gradient, self._step(), np.eye(len(agents)), momentum=first.node.momentum)
        self._proximal = [agent.proximal for agent in agents if agent.proximal]
        self._node.penalty = partial(_by_row, self._proximal) if self._proximal else None
        self._node.let_step_fall(first.settings.step_decay)
        self._residuals = Residuals(np.array([agent.estimate for agent in agents]))
        if first.residuals.error_of:
            self._residuals.error_of = partial(_by_row, [first.residuals.error_of] * len(agents))

    def _step(self) -> Callable[[Array], Array]:
        """Return eta P v for all rows. A product with a whole P goes row by row, since BLAS rounds that differently."""
        preconditioner = self._first.preconditioner
        steps = [agent.step_size for agent in self._agents]
        if preconditioner.diagonal is None:
            by_step = {step: preconditioner.times(step) for step in set(steps)}
            return partial(_by_row, [by_step[step] for step in steps])
        return partial(np.multiply, np.array(steps)[:, None] * preconditioner.diagonal)

    def _gradient(self, x: Array) -> Array:
        self._gradients = _by_row(self._gradients_at, x)
        return self._gradients

    def _note_overflow(self, has_overflowed: Flags) -> None:
        if has_overflowed.any():
            self._overflowed = has_overflowed if self._overflowed is None else self._overflowed | has_overflowed
            for i in np.flatnonzero(has_overflowed):
                self._gradients_at[i] = np.zeros_like

    def _mix(self, for_a: Array | None, for_b: Array | None) -> tuple[Array, Array]:
        edges = self._edges
        messages = edges.messages(for_a, for_b)
        if not np.vdot(messages, messages) < LARGEST_SQUARE:
            too_large = edges.sender[~(np.vecdot(messages, messages) < LARGEST_SQUARE)]
            self._note_overflow(np.isin(np.arange(len(self._agents)), too_large))
        if self._overflowed is not None:
            messages[self._overflowed[edges.sender]] = 0.0
        return edges.mixed(messages, self._first.split)

    def _unless_overflowed(self, usual: Array, otherwise: Array | float) -> Array:
        return usual if self._overflowed is None else np.where(self._overflowed[:, None], otherwise, usual)

    def run_to(self, last_round: int) -> None:
        """Run the rounds, and hand each agent its row."""
        method = self._first.method
        node = self._node
        advances = [agent.advance for agent in self._agents] if any(agent.moves for agent in self._agents) else []
        for node.round in range(self._first.round + 1, last_round + 1):
            _at_each(advances, [node.round] * len(advances))
            state = next_state(method, self._state, node, self._mix)
            if self._overflowed is not None:
                state = type(state)(*map(self._unless_overflowed, state, self._state))
            self._state = state
            self._residuals.add(self._view())
        residuals = self._residuals.take()
        for i, (agent, *own) in enumerate(zip(self._agents, *self._state, strict=True)):
            agent.overflowed = self._overflowed is not None and bool(self._overflowed[i])
            gradient = None if self._gradients is None else self._gradients[i]
            agent.arrive_at(last_round, type(self._state)(*own), gradient, residuals[i])

    def _view(self) -> View:
        view = self._first.method.view(self._state)
        if self._proximal:
            trackers = [proximal.tracker for proximal in self._proximal]
            view = view._replace(tracker=_by_row(trackers, view.neighbourhood, view.tracker))
        return view if self._overflowed is None else View(*(self._unless_overflowed(part, np.nan) for part in view))


class Lockstep:
    """Where the agents of one process meet to run a grant together."""

    def __init__(self) -> None:
        self._waiting: dict[int, Rounds] = {}
        self._outcome: list[_AgentError | None] = []
        self._edges: _Edges | None = None

    def run_to(self, rounds: Rounds, last_round: int) -> Work[int]:
        """Run an agent's rounds once all have come, and return the bytes that it would have sent.

        A run whose weights change in every round, or one of a user's method, is left to the agents.
        """
        count = last_round - rounds.round
        is_built_in = rounds.method is BUILT_IN.get(rounds.method.name)
        is_small = rounds.floats * rounds.place.agents <= _MOST_NUMBERS
        if not (count and is_built_in and is_small) or rounds.settings.schedule:
            return 0
        outcome = self._outcome
        self._waiting[rounds.place.index] = rounds
        if len(self._waiting) == rounds.place.agents:
            self._run_all(last_round)
        yield [], {rounds.name: outcome}
        (failure,) = outcome
        if failure and failure.index == rounds.place.index:
            raise failure.error
        if failure:
            yield [], {rounds.name: []}  # The run ends with the other agent's failure.
        receivers = sum(len(names) for _, names in rounds.mixing.shares)
        return count * receivers * (HEADER.size + 8 * rounds.floats)

    def _run_all(self, last_round: int) -> None:
        agents = [self._waiting[i] for i in range(len(self._waiting))]
        outcome = self._outcome
        self._waiting = {}
        self._outcome = []
        if self._edges is None or self._edges.weights is not agents[0].weights:
            self._edges = _Edges(agents)
        try:
            _Stack(agents, self._edges).run_to(last_round)
            outcome.append(None)
        except _AgentError as failure:
            outcome.append(failure)
