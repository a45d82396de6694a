"""A method run on arrays with one row per agent, for trying many steps quickly."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from abnet.base.records import Array
from abnet.graphs.weights import Weights
from abnet.methods.base import Method, Node

_SPARSE = 40
"""Agents for each neighbour, above which gathering the neighbours' rows beats a dense product."""
_CACHED_ROWS = 32


def estimates(
    method: Method,
    weights: Weights,
    gradient: Callable[[Array], Array],
    x: Array,
    step_size: Array | float,
    momentum: Any = None,
) -> Iterator[Array]:
    """The agents' estimates after rounds 1, 2, 3..."""
    n = len(x)
    node = Node(gradient, lambda v: step_size * v, np.eye(n), 1, momentum)
    state = method.start(x, node)
    by_a, by_b = map(_product, weights)

    def mixed(product: Callable[[Array], Array], sent: Array | None) -> Array:
        if sent is None:
            return np.empty((n, 0))
        return product(sent if sent.ndim == 2 else np.tile(sent, (n, 1)))

    for node.round in count(1):
        state, for_a, for_b = method.send(state, node)
        state = method.receive(state, mixed(by_a, for_a), mixed(by_b, for_b), node)
        yield method.view(state).estimate


def _product(matrix: Array) -> Callable[[Array], Array]:
    n, degree = len(matrix), np.count_nonzero(matrix, axis=1).max()
    if n < _SPARSE * degree:
        return lambda sent: matrix @ sent
    senders = np.argsort(matrix == 0, axis=1, kind="stable")[:, :degree]
    weights = np.take_along_axis(matrix, senders, axis=1)[:, None]
    blocks = [slice(first, first + _CACHED_ROWS) for first in range(0, n, _CACHED_ROWS)]
    return lambda sent: np.concatenate([weights[rows] @ sent[senders[rows]] for rows in blocks])[:, 0]
