"""What follows from a run's settings and the graph alone, before any agent is asked."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed
from abnet.core.graphs.graph import Graph
from abnet.core.graphs.trees import Trees
from abnet.core.graphs.weights import (
    GivenWeights,
    Weights,
    adjacency,
    check_mixes,
    choose_weights,
    restricted,
    rooted_weights,
    roots,
    stationary,
)
from abnet.core.methods import BUILT_IN, Methods, check_time_varying, find_method
from abnet.core.methods.base import Method
from abnet.core.methods.newton import ON_TOTALS
from abnet.core.protocol.messages import OwnTrees, OwnWeights, Place
from abnet.core.settings import RunSettings

_LEAST_SHARE = 1e-13
"""A smaller entry of pi_c is lost in rounding."""


@dataclass(frozen=True)
class Plan:
    """The graph, the method and the mixing matrices of a run."""

    settings: RunSettings
    graph: Graph
    method: Method
    weights: Weights
    """The user's, or the uniform ones."""
    positions: dict[str, int]
    step_size: float | list[float] | None
    """The user's, without the steps of any agents that are lost."""

    @cached_property
    def trees(self) -> Trees:
        return Trees.of(self.graph)

    @property
    def lead(self) -> str:
        return self.graph.names[self.trees.lead]

    @cached_property
    def _own_trees(self) -> list[OwnTrees]:
        names = self.graph.names
        own = [OwnTrees(lead=self.lead) for _ in names]
        for sender, receiver in self.trees.outward:
            own[sender].x_to.append(names[receiver])
            own[receiver].x_from = names[sender]
        for sender, receiver in self.trees.inward:
            own[sender].y_to = names[receiver]
            own[receiver].y_from.append(names[sender])
        return own

    @property
    def is_raced(self) -> bool:
        """Return whether there is a step, a momentum or weights to choose."""
        lacks_momentum = self.method.takes_momentum and self.settings.momentum is None
        return self.settings.step_size is None or lacks_momentum or len(self.candidates) > 1

    @cached_property
    def candidates(self) -> list[Weights]:
        """Return the weights that are raced with the step."""
        is_auto = self.settings.weights == "auto" or (self.settings.weights is None and self.settings.is_automatic_ab)
        if is_auto and self.method.weights == "directed" and len(self.positions) > 1:
            return [self.weights, rooted_weights(self.graph)]
        return [self.weights]

    @property
    def window(self) -> int | None:
        window = self.settings.window
        return min(window or limits.SCHEDULED_ROUNDS, limits.SCHEDULED_ROUNDS) if self.settings.schedule else window

    @cached_property
    def _shares(self) -> list[Array]:
        return [stationary(b).clip(_LEAST_SHARE) for _, b in self.candidates]

    def place(self, i: int) -> Place:
        """Return what agent i needs to know of the graph."""
        graph = self.graph
        weights = [
            OwnWeights(
                a={graph.names[j]: a[i, j].item() for j in sorted([i, *graph.senders[i]])},
                b={graph.names[j]: b[j, i].item() for j in sorted([i, *graph.receivers[i]])},
                share=shares[i].item(),
            )
            for (a, b), shares in zip(self.candidates, self._shares, strict=True)
        ]
        positions = {graph.names[j]: j for j in (i, *graph.senders[i], *graph.receivers[i])}
        diameter = limits.SCHEDULED_ROUNDS if self.settings.schedule else graph.diameter
        place = Place(index=i, agents=len(graph.names), diameter=diameter, positions=positions, weights=weights)
        if self.settings.may_use_trees:
            place.trees = self._own_trees[i]
        return place

    def check_takes_penalty(self) -> None:
        if self.method in ON_TOTALS:
            return
        if not self.method.takes_penalty:
            raise InputError(f"{self.method.name} takes no --l1 and no bounds. Use ab, tree or newton.")
        if self.settings.schedule:
            raise InputError("With --link-uptime, --l1 and bounds need --algorithm tree, or links that stay up.")
        if len(roots(self.weights.B.T)) < len(self.positions) or not np.all(self.settings.step_size or 1):
            raise InputError("--l1 and bounds need every agent to take steps: none of 0, and a strongly connected B.")


def make_plan(
    network: Graph,
    settings: RunSettings,
    methods: Methods,
    dropped: Collection[tuple[str, str]] = (),
    lost: Sequence[str] = (),
) -> Plan:
    """Check a run's settings against the network, and return its plan without any `dropped` edges or `lost` agents."""
    graph = (network.without(settings.exclude) if settings.exclude else network).connected()
    method = find_method(settings.algorithm, methods)
    _check_suits_method(settings, method, len(graph.names))
    weights = choose_weights(graph, settings.weights, method.weights, method.name)
    step_size = settings.step_size
    if dropped or lost:
        kept = [i for i, name in enumerate(graph.names) if name not in lost]
        graph = graph.without_edges(dropped).without(lost).connected()
        step_size = [step_size[i] for i in kept] if isinstance(step_size, list) else step_size
        if isinstance(settings.weights, GivenWeights) and method.weights == "directed":
            weights = restricted(Weights(*(matrix[np.ix_(kept, kept)] for matrix in weights)), adjacency(graph))
        else:
            named = settings.weights if isinstance(settings.weights, str) else None
            weights = choose_weights(graph, named, method.weights, method.name)
    check_weights(weights, graph, settings.model_copy(update={"step_size": step_size}), method)
    plan = Plan(settings, graph, method, weights, {name: i for i, name in enumerate(graph.names)}, step_size)
    if settings.has_l1:
        plan.check_takes_penalty()
    return plan


def _check_suits_method(settings: RunSettings, method: Method, agents: int) -> None:
    if settings.schedule:
        check_time_varying(method)
    if method in ON_TOTALS and (settings.step_size or settings.precondition == "none"):
        raise InputError(f"{method.name} chooses its own steps, so it takes no --step-size and no --precondition none.")
    if settings.momentum is not None and not method.takes_momentum:
        raise InputError(f"{method.name} takes no --momentum. abm and abn do.")
    check_steps(settings.step_size, method, agents)


def check_steps(step_size: float | list[float] | None, method: Method, agents: int) -> None:
    if isinstance(step_size, list) and not method.step_per_agent:
        able = listed(name for name, other in BUILT_IN.items() if other.step_per_agent)
        raise InputError(f"{method.name} takes one step for all agents. {able} take a step for each.")
    if isinstance(step_size, list) and len(step_size) != agents:
        raise InputError(f"There are {agents} agents, but {len(step_size)} steps.")


def check_weights(weights: Weights, graph: Graph, settings: RunSettings, method: Method) -> None:
    """Refuse zeros, in the weights or among the steps, with which the method cannot converge."""
    if method in ON_TOTALS:
        return
    common = check_mixes(weights, graph, method.name, method.takes_trees)
    if isinstance(settings.step_size, list) and not any(settings.step_size[i] for i in common):
        where = "" if len(common) == len(graph.names) else f" at a root, such as {graph.names[min(common)]},"
        raise InputError(f"Some step{where} must be above 0.")
    if settings.schedule and not all(np.diag(matrix).all() for matrix in weights):
        raise InputError("With --link-uptime every agent needs a weight of its own, for rounds in which no edge is up.")
