"""A method run on arrays with one row per agent, for trying many steps quickly."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from abnet.methods.base import Method, Node
from abnet.records import Array
from abnet.weights import Weights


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

    def mixed(matrix: Array, sent: Array | None) -> Array:
        if sent is None:
            return np.empty((n, 0))
        return matrix @ (sent if sent.ndim == 2 else np.tile(sent, (n, 1)))

    for node.round in count(1):
        state, for_a, for_b = method.send(state, node)
        state = method.receive(state, mixed(weights.A, for_a), mixed(weights.B, for_b), node)
        yield method.view(state).estimate
