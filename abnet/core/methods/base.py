"""The interface that every method stands behind."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.weights import Needs


@dataclass(slots=True)
class Node:
    """What a method may use at one agent."""

    gradient: Callable[[Array], Array]
    """The gradient of this agent's own f_i."""
    step: Callable[[Array], Array]
    """Multiplies by the step: eta v, or eta P v with a preconditioner."""
    identity: Array
    """This agent's row of the n by n identity matrix."""
    round: int = 0
    """The round k that is being computed, from 1."""
    momentum: Any = None
    """Coefficients for a method with `momentum_terms`, or None for its plain form."""
    penalty: Callable[[Array, Array], Array] | None = None
    """If the problem has an L1 term or bounds, what takes the place of `step(y)` at x."""
    mixed_start: Array | None = None
    """This agent's row of A times the agents' first x, if those differ."""

    def let_step_fall(self, decay: float | None) -> None:
        """Divide the present step by 1 + k / decay, where k is the round from which it leads."""
        if decay:
            self.step = partial(self._fallen, decay, self.step)
            self.penalty = self.penalty and partial(self._fallen, decay, self.penalty)

    def _fallen(self, decay: float, step: Callable[..., Array], *vectors: Array) -> Array:
        return step(*vectors) / (1 + (self.round - 1) / decay)

    def step_from(self, x: Array, y: Array) -> Array:
        return self.step(y) if self.penalty is None else self.penalty(x, y)


class View(NamedTuple):
    """What a state shows to the outside."""

    estimate: Array
    """This agent's estimate of the optimum."""
    tracker: Array
    """Its direction of descent. The run counts as making progress while this shrinks."""
    neighbourhood: Array
    """The mean of the estimates that it received. If `estimate` is that mean, its own value before mixing."""


class Method(NamedTuple):
    """A method is a state record (a NamedTuple of arrays) and four pure functions.

    A round is one exchange. `send` returns the state and two vectors, `for_a` and `for_b`, either of which may be
    None. `receive` gets this agent's rows of A @ for_a and B @ for_b.

    To choose a step, abnet also calls these functions on arrays with one row per agent, so they should index and
    join along the last axis.
    """

    name: str
    start: Callable[[Array, Node], Any]
    send: Callable[[Any, Node], tuple[Any, Array | None, Array | None]]
    receive: Callable[[Any, Array, Array, Node], Any]
    view: Callable[[Any], View]
    weights: Needs = "directed"
    """With "doubly-stochastic" or "symmetric", A and B are the same matrix W."""
    step_per_agent: bool = False
    """Whether agents may use different steps."""
    has_least_step: bool = False
    """Whether small steps diverge too, so that stepping back to a smaller one is no cure."""
    momentum_terms: int = 0
    """How many coefficients `Node.momentum` holds when abnet tunes them."""
    time_varying: bool = False
    """Whether A and B may change from one round to the next."""
    takes_penalty: bool = False
    """Whether it steps by `Node.step_from`, with a tracker that tends to pi_c times the total gradient."""
    takes_trees: bool = False
    """Whether spanning trees with a common root are enough for A and B, which else must be strongly connected."""
    takes_momentum: bool = False
    """Whether its one coefficient is the setting `momentum`, which it then has with any step."""


def message_sizes(method: Method, dimension: int, agents: int) -> tuple[int, int]:
    """Return the floats of a message that are mixed with A, and all its floats."""
    node = Node(np.zeros_like, np.zeros_like, np.eye(1, agents)[0], round=1)
    _, *parts = method.send(method.start(np.zeros(dimension), node), node)
    for_a, for_b = (0 if part is None else len(part) for part in parts)
    return for_a, for_a + for_b
