"""The weight matrices A and B. Entry [i, j] weights the edge from agent j to agent i."""

from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.base.records import UserRecord
from abnet.core.graphs.graph import Graph, distances

Needs = Literal["directed", "doubly-stochastic", "symmetric"]
_ROUNDING = 1e-9


class GivenWeights(UserRecord):
    """Entry [i][j] weights the edge from agent j to agent i. A matrix left out is uniform."""

    A: list[list[float]] | None = Field(None, description="Row-stochastic weights for x.")
    B: list[list[float]] | None = Field(None, description="Column-stochastic weights for y.")


class Weights(NamedTuple):
    A: Array
    B: Array


def adjacency(graph: Graph) -> Array:
    links = np.eye(len(graph.names))
    for source, target in graph.edges:
        links[target, source] = 1.0
    return links


def normalised(a: Array, b: Array) -> Weights:
    return Weights(a / a.sum(axis=1, keepdims=True), b / b.sum(axis=0))


def restricted(weights: Weights, links: Array) -> Weights:
    """Return the weights without the edges that `links` lacks. An agent that is left with none keeps its own value."""
    a, b = (matrix * links for matrix in weights)
    return normalised(a + np.diag(a.sum(axis=1) == 0), b + np.diag(b.sum(axis=0) == 0))


def choose_weights(
    graph: Graph, given: GivenWeights | str | None = None, needs: Needs = "directed", method: str = "ab"
) -> Weights:
    """Return the user's weights, checked, or the rooted ones, or else the uniform ones.

    A method that needs one W gets it as both A and B.
    """
    links = adjacency(graph)
    if given == "rooted" and needs != "directed":
        raise InputError(f"{method} needs {needs} weights, which rooted ones are not.")
    if given == "rooted":
        return rooted_weights(graph)
    given = given if isinstance(given, GivenWeights) else None
    a, b = normalised(links, links)
    if given and given.A is not None:
        a = _checked("A", given.A, links, graph, axis=1)
    if given and given.B is not None:
        b = _checked("B", given.B, links, graph, axis=0)
    if needs == "directed":
        return Weights(a, b)
    if not (given and (given.A or given.B)):
        return _default_doubly_stochastic(graph, links, needs, method)
    w = a if given.A else b
    if not _suits(w, needs) or (given.A and given.B and not np.allclose(a, b)):
        raise InputError(f"{method} needs one matrix of {needs} weights whose rows and columns all sum to 1.")
    return Weights(w, w)


def _suits(w: Array, needs: Needs) -> bool:
    stochastic = max(abs(w.sum(axis=0) - 1).max(), abs(w.sum(axis=1) - 1).max()) < _ROUNDING
    return bool(stochastic and (needs != "symmetric" or abs(w - w.T).max() < _ROUNDING))


def _default_doubly_stochastic(graph: Graph, links: Array, needs: Needs, method: str) -> Weights:
    degree = links.sum(axis=1)
    if (links == links.T).all():
        w = links / np.maximum.outer(degree, degree)  # Metropolis weights
    elif needs == "doubly-stochastic" and (degree == links.sum(axis=0)).all():
        w = links / degree.max()
    else:
        target, source = np.argwhere(links > links.T)[0]
        wanted = "symmetric weights, doubly stochastic too" if needs == "symmetric" else "doubly stochastic weights"
        raise InputError(
            f"{method} needs {wanted}, "
            f"which this directed graph does not give: {graph.names[source]} -> {graph.names[target]} has no edge "
            "back. Use an undirected graph such as --graph undirected, or a method for directed graphs such as ab."
        )
    w += np.diag(1 - w.sum(axis=1))
    return Weights(w, w)


def _checked(letter: str, rows: list[list[float]], links: Array, graph: Graph, axis: int) -> Array:
    n = len(links)
    if len(rows) != n or any(len(row) != n for row in rows):
        raise InputError(f"The weights {letter} must be {n} by {n}: a row and a column for each agent.")
    matrix = np.array(rows, dtype=np.float64)
    for i, j in np.argwhere((matrix < 0) | (np.sign(matrix) > links))[:1]:
        rule = "cannot have a negative weight" if links[i, j] else "is not in the graph"
        raise InputError(
            f"{letter}[{i}][{j}] is {matrix[i, j]:g}, but the edge {graph.names[j]} -> {graph.names[i]} {rule}."
        )
    sums = matrix.sum(axis=axis, keepdims=True)
    for i in np.flatnonzero(abs(sums - 1) > _ROUNDING)[:1]:
        line = "row" if axis else "column"
        raise InputError(
            f"{letter} must be {line}-stochastic, but its {line} {i} ({graph.names[i]}) sums to {sums.flat[i]:.12g}."
        )
    # A sum that is off by 1e-10 would leak that share of the gradient in every round.
    return matrix / sums


def roots(matrix: Array) -> set[int]:
    """Return the agents from which a row-stochastic matrix carries a value to all others."""
    heard_from = [np.flatnonzero(row).tolist() for row in matrix]
    heard_by = [np.flatnonzero(column).tolist() for column in matrix.T]
    # If any agent reaches all, then so does the one from which the last of these searches sets out.
    reached: set[int] = set()
    for i in range(len(matrix)):
        if i not in reached:
            reached |= distances(heard_by, i).keys()
            root = i
    return set(distances(heard_from, root)) if len(distances(heard_by, root)) == len(matrix) else set()


def check_mixes(weights: Weights, graph: Graph, method: str, takes_trees: bool) -> set[int]:
    """Refuse weights whose zeros keep a method from converging, and return the roots that A and B have in common."""
    common = set(range(len(graph.names)))
    if all((np.sign(matrix) == adjacency(graph)).all() for matrix in weights):
        return common
    tasks = {"A": (weights.A, "from which x reaches all others"), "B": (weights.B.T, "that every y reaches")}
    for letter, (matrix, task) in tasks.items():
        found = roots(matrix)
        if not found:
            raise InputError(f"The zeros in {letter} leave no agent {task}, so its graph has no spanning tree.")
        if not takes_trees and len(found) < len(matrix):
            raise InputError(f"{method} needs the graph of {letter} to be strongly connected. For trees, use ab.")
        if np.sort(abs(np.linalg.eigvals(matrix)))[:-1].max(initial=0.0) > 1 - _ROUNDING:
            raise InputError(f"{letter} only passes values round in a cycle. Give some agent a weight of its own.")
        common &= found
    if not common:
        raise InputError("The spanning trees of A and B have no common root, so no step would reach every agent.")
    return common


def stationary(matrix: Array) -> Array:
    """Return the vector that a column-stochastic matrix keeps, summing to 1: pi_c of B, and pi_r of A transposed."""
    n = len(matrix)
    return np.linalg.solve(np.eye(n) - matrix + 1.0, np.ones(n)).astype(np.float64)


_ASIDE = 0.05
"""The weight of an edge that leads no further from the root, against 1 for one that does."""


def central_agent(graph: Graph) -> int:
    """Return the agent whose greatest distances out and in have the least sum."""
    return min(graph.trips, key=lambda root: sum(map(max, graph.trips[root])))


def rooted_weights(graph: Graph) -> Weights:
    """Return weights by which estimates flow out from one agent along shortest paths, and gradients flow in to it.

    Uniform weights let both diffuse, which on a long thin graph takes many times as long.
    """
    out, back = graph.trips[central_agent(graph)]
    links = adjacency(graph)
    return normalised(links * _nearer(out), links * _nearer(back).T)


def _nearer(distance: list[int]) -> Array:
    """Return a matrix whose entry [i, j] is 1 if j is nearer to the root than i is, and small otherwise."""
    depth = np.array(distance)
    return np.where((depth < depth[:, None]) | (depth + depth[:, None] == 0), 1.0, _ASIDE)
