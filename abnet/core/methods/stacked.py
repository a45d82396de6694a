"""A method run on arrays with one row per agent, for trying many steps quickly."""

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
Mixing = Callable[[int], tuple[Product, Product]]
"""Gives a round's products with A and with B."""


def mixing_of(weights: Weights, schedule: LinkSchedule | None = None, period: int | None = None) -> Mixing:
    """Return a function that gives any round's products.

    With `period`, the schedule's first rounds repeat, which saves working out more.
    """

    @lru_cache(maxsize=period or 1)
    def products(round: int) -> tuple[Product, Product]:
        a, b = schedule.weights(weights, round) if schedule and round else weights
        return _product(a), _product(b)

    def mixing(round: int) -> tuple[Product, Product]:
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
    n = len(x)
    node = Node(gradient, lambda v: step_size * v, np.eye(n), 1, momentum)
    node.let_step_fall(step_decay)
    if (x != x[0]).any():
        by_a, _ = mixing(0)
        node.mixed_start = by_a(x)
    state = method.start(x, node)

    def mixed(product: Product, sent: Array | None) -> Array:
        if sent is None:
            return np.empty((n, 0))
        return product(sent if sent.ndim == 2 else np.tile(sent, (n, 1)))

    for node.round in count(1):
        by_a, by_b = mixing(node.round)
        state, for_a, for_b = method.send(state, node)
        state = method.receive(state, mixed(by_a, for_a), mixed(by_b, for_b), node)
        yield method.view(state).estimate


def _product(matrix: Array) -> Product:
    if len(matrix) ** 2 < _SPARSE * np.count_nonzero(matrix):
        return lambda sent: matrix @ sent
    from scipy.sparse import csr_array

    return csr_array(matrix).dot
