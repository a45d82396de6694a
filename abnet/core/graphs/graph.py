"""Directed graphs of agents: built in, read from a file, or given as edges."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from abnet.base import limits
from abnet.base.errors import InputError, quoted, suggestion
from abnet.core.graphs.files import pairs_of, read_pairs

Edge = tuple[int, int]
_WORK = 200_000
"""Edges to follow in all, in the search for a root."""


def _ring(n: int, hops: Iterable[int] = (1,)) -> list[Edge]:
    return [(i, (i + hop) % n) for hop in hops for i in range(n)]


def _both_ways(edges: list[Edge]) -> list[Edge]:
    return edges + [(j, i) for i, j in edges]


def _exponential(n: int) -> list[Edge]:
    return _ring(n, [2**k for k in range((n - 1).bit_length())])


_G1 = [*_ring(8), (0, 4), (2, 6), (5, 1), (7, 3)]
_G2 = [*_G1, (1, 6), (3, 0), (4, 2)]
_G3 = [*_G2, (0, 5), (6, 3), (3, 7), (5, 2)]
PAPER_GRAPHS = {"g1": _G1, "g2": _G2, "g3": _G3}
_SHAPES: dict[str, Callable[[int], list[Edge]]] = {
    "exponential": _exponential,
    "ring": _ring,
    "complete": lambda n: _ring(n, range(1, n)),
    "undirected": lambda n: _both_ways(_ring(n, (1, n // 2))),
}


@dataclass(frozen=True)
class Graph:
    """Agents in a fixed order, and (sender, receiver) pairs of their positions. Self-loops are implied."""

    names: tuple[str, ...]
    edges: tuple[Edge, ...]

    @classmethod
    def of(cls, names: Sequence[str], edges: Iterable[Edge]) -> "Graph":
        if not 1 <= len(names) <= limits.AGENTS:
            raise InputError(f"A network has between 1 and {limits.AGENTS} agents, not {len(names)}.")
        return cls(tuple(names), tuple(sorted({(i, j) for i, j in edges if i != j})))

    @classmethod
    def named(cls, names: Sequence[str], pairs: Iterable[Sequence[str]]) -> "Graph":
        """Build a graph from pairs of agents' names."""
        position = {name: i for i, name in enumerate(names)}
        edges = []
        for source, target in pairs:
            for end in (source, target):
                if end not in position:
                    raise InputError(
                        f"The edge {source} -> {target} names an unknown agent {quoted(end)}. {suggestion(end, names)}"
                    )
            edges.append((position[source], position[target]))
        return cls.of(names, edges)

    @cached_property
    def receivers(self) -> list[list[int]]:
        return self._adjacent(self.edges)

    @cached_property
    def senders(self) -> list[list[int]]:
        return self._adjacent((j, i) for i, j in self.edges)

    @property
    def named_edges(self) -> list[tuple[str, str]]:
        return [(self.names[i], self.names[j]) for i, j in self.edges]

    @cached_property
    def diameter(self) -> int:
        """Return a bound on the longest shortest path, which is how many rounds one agent can be ahead of another."""
        through_first = max(distances(self.senders).values()) + max(distances(self.receivers).values())
        return min(through_first, len(self.names) - 1)

    @cached_property
    def trips(self) -> dict[int, tuple[list[int], list[int]]]:
        """Return, for each agent to try as a root, the distances from it to all agents and from those to it.

        In a large graph only some are tried.
        """
        n = len(self.names)

        def in_order(adjacent: list[list[int]], root: int) -> list[int]:
            return list(map(distances(adjacent, root).__getitem__, range(n)))

        roots = range(0, n, 1 + n * len(self.edges) // _WORK)
        return {root: (in_order(self.receivers, root), in_order(self.senders, root)) for root in roots}

    def _adjacent(self, edges: Iterable[Edge]) -> list[list[int]]:
        adjacent: list[list[int]] = [[] for _ in self.names]
        for i, j in edges:
            adjacent[i].append(j)
        return adjacent

    def missing_path(self) -> tuple[str, str] | None:
        """Return a pair with no path from the first to the second, or None if the graph is strongly connected."""
        reached = distances(self.receivers)
        reaching = distances(self.senders)
        for i, name in enumerate(self.names):
            if i not in reaching:
                return name, self.names[0]
            if i not in reached:
                return self.names[0], name
        return None

    def connected(self) -> "Graph":
        """Return this graph, or raise an error that names a missing path if it is not strongly connected."""
        pair = self.missing_path()
        if pair:
            raise InputError(
                f"Agent {pair[0]} cannot reach agent {pair[1]}, so the graph is not strongly connected. "
                f"Add an edge such as {pair[0]} -> {pair[1]}."
            )
        return self

    def without(self, excluded: Sequence[str]) -> "Graph":
        for name in excluded:
            if name not in self.names:
                raise InputError(f"There is no agent {quoted(name)} to leave out. {suggestion(name, self.names)}")
        kept = [name for name in self.names if name not in excluded]
        return Graph.named(kept, [edge for edge in self.named_edges if not set(edge) & set(excluded)])

    def without_edges(self, dropped: Collection[tuple[str, str]]) -> "Graph":
        return Graph.named(self.names, [edge for edge in self.named_edges if edge not in dropped])


def distances(adjacent: list[list[int]], start: int = 0) -> dict[int, int]:
    """Return the length of the shortest path from `start` to each agent that it reaches."""
    distance = {start: 0}
    queue = [start]
    for i in queue:
        for j in adjacent[i]:
            if j not in distance:
                distance[j] = distance[i] + 1
                queue.append(j)
    return distance


def numbered(count: int) -> list[str]:
    return [f"agent{i}" for i in range(count)]


def built_in_graph(name: str, names: Sequence[str]) -> Graph:
    """Return a built-in graph on the agents in their order."""
    if name in _SHAPES:
        return Graph.of(names, _SHAPES[name](len(names)))
    if name not in PAPER_GRAPHS:
        raise InputError(f"There is no built-in graph {quoted(name)}. {suggestion(name, [*_SHAPES, *PAPER_GRAPHS])}")
    if len(names) != 8:
        raise InputError(f"The graph {name} has 8 agents, but there are {len(names)}. Choose another --graph.")
    return Graph.of(names, PAPER_GRAPHS[name])


def build_graph(given: Any, names: Sequence[str]) -> Graph:
    """Return the graph that a built-in name, a file, a list of edges or a NetworkX graph describes."""
    if isinstance(given, str) and (given in _SHAPES or given in PAPER_GRAPHS):
        return built_in_graph(given, names)
    pairs = _pairs(given, names)
    ids = {end for pair in pairs for end in pair}
    if not ids <= set(names) and all(re.fullmatch(r"-?\d{1,18}", end) for end in ids):
        order = sorted({int(end) for end in ids})
        if len(order) != len(names):
            raise InputError(
                f"The graph's edges name {len(order)} agents, but there are {len(names)}. "
                "Integer ids map to the agents in ascending order, so each agent needs exactly one."
            )
        position = {number: i for i, number in enumerate(order)}
        return Graph.of(names, [(position[int(source)], position[int(target)]) for source, target in pairs])
    return Graph.named(names, pairs)


def agents_of(given: Any) -> list[str] | None:
    """Return the agents that a graph's edges name, or None for a built-in graph."""
    if isinstance(given, str) and (given in _SHAPES or given in PAPER_GRAPHS):
        return None
    ids = list(dict.fromkeys(end for pair in _pairs(given) for end in pair))
    return sorted(ids, key=int) if all(re.fullmatch(r"-?\d{1,18}", end) for end in ids) else ids


def _pairs(given: Any, names: Sequence[str] = ()) -> list[tuple[str, str]]:
    if isinstance(given, str | Path):
        if not Path(given).is_file():
            hint = suggestion(str(given), [*_SHAPES, *PAPER_GRAPHS])
            raise InputError(f"The graph {quoted(str(given))} is neither built in nor a file. {hint}")
        return read_pairs(Path(given), names)
    try:
        if hasattr(given, "is_directed"):
            return pairs_of(given)
        return [(str(source), str(target)) for source, target in given]
    except (TypeError, ValueError):
        raise InputError("A graph is a built-in name, a file, (source, target) pairs or a NetworkX graph.") from None
