"""A method run on arrays with one row per agent: for the simulator, the search for a step, and comparisons."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.uptime import LinkSchedule
from abnet.core.graphs.weights import Weights
from abnet.core.methods.base import Method, Node

_SPARSE = 40
"""With this many agents for each neighbour, a sparse product is worth loading SciPy."""


Product = Callable[[Array], Array]
Mix = Callable[[Array | None, Array | None], tuple[Array, Array]]
"""Gives the products of what the agents send with A and with B."""
Mixing = Callable[[int], Mix]
"""Gives that for any round. In round 0 every edge is up."""


def next_state(method: Method, state: Any, node: Node, mix: Mix) -> Any:
    """Run one round at all the agents."""
    sent, for_a, for_b = method.send(state, node)
    mixed_a, mixed_b = mix(for_a, for_b)
    return method.receive(sent, mixed_a, mixed_b, node)


def mixing_of(weights: Weights, schedule: LinkSchedule | None = None, period: int | None = None) -> Mixing:
    """Return a function that gives any round's products.

    With `period`, the schedule's first rounds repeat, which saves working out more.
    """

    @lru_cache(maxsize=period or 1)
    def products(round: int) -> Mix:
        a, b = schedule.weights(weights, round) if schedule and round else weights
        by_a, by_b = map(_product, (a, b))
        return lambda for_a, for_b: (mixed(by_a, for_a), mixed(by_b, for_b))

    def mixed(product: Product, sent: Array | None) -> Array:
        if sent is None:
            return np.empty((len(weights.A), 0))
        return product(sent if sent.ndim == 2 else np.tile(sent, (len(weights.A), 1)))

    def mixing(round: int) -> Mix:
        if schedule is None or not round:
            return products(0)
        return products((round - 1) % period + 1 if period else round)

    return mixing


def estimates(
    method: Method,
    mixing: Mixing,
    gradient: Callable[[Array], Array],
    x: Array,
    step_size: Array | float,
    momentum: Any = None,
    step_decay: float | None = None,
) -> Iterator[Array]:
    """Yield the agents' estimates after rounds 1, 2, 3 and so on."""
    node = Node(gradient, lambda v: step_size * v, np.eye(len(x)), 1, momentum)
    node.let_step_fall(step_decay)
    if (x != x[0]).any():
        node.mixed_start, _ = mixing(0)(x, None)
    state = method.start(x, node)
    for node.round in count(1):
        state = next_state(method, state, node, mixing(node.round))
        yield method.view(state).estimate


def _product(matrix: Array) -> Product:
    if len(matrix) ** 2 < _SPARSE * np.count_nonzero(matrix):
        return lambda sent: matrix @ sent
    from scipy.sparse import csr_array

    return csr_array(matrix).dot
