"""Rooted weights: estimates flow out from one agent along shortest paths, and gradients flow in to it.

Uniform weights let both diffuse, which on a long thin graph takes many times as long. A and B must share their root.
"""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.graph import Graph, distances
from abnet.core.graphs.weights import Weights, adjacency, normalised

_ASIDE = 0.05
"""The weight of an edge that leads no further from the root, against 1 for one that does."""
_WORK = 200_000
"""Edges to follow in all. In a large graph only some agents are tried as the root."""


def central_agent(graph: Graph) -> int:
    """Return the agent whose greatest distances out and in have the least sum."""
    n = len(graph.names)
    tried = range(0, n, 1 + n * len(graph.edges) // _WORK)
    return min(tried, key=lambda i: sum(max(distances(side, i).values()) for side in (graph.receivers, graph.senders)))


def rooted_weights(graph: Graph) -> Weights:
    root = central_agent(graph)
    links = adjacency(graph)
    outward = _nearer(distances(graph.receivers, root))
    inward = _nearer(distances(graph.senders, root)).T
    return normalised(links * outward, links * inward)


def _nearer(distance: dict[int, int]) -> Array:
    """Return a matrix whose entry [i, j] is 1 if j is nearer to the root than i is, and small otherwise."""
    depth = np.array([distance[i] for i in range(len(distance))])
    return np.where((depth < depth[:, None]) | (depth + depth[:, None] == 0), 1.0, _ASIDE)
