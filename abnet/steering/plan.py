"""What follows from a run's settings and the graph alone, before any agent is asked."""

from collections.abc import Collection
from dataclasses import dataclass

from abnet.base.errors import InputError
from abnet.graphs.graph import Graph
from abnet.graphs.weights import Weights, adjacency, choose_weights, normalised
from abnet.methods import Methods, find_method
from abnet.methods.base import Method
from abnet.protocol.messages import Place
from abnet.study.settings import Settings


@dataclass(frozen=True)
class Plan:
    settings: Settings
    graph: Graph
    method: Method
    weights: Weights
    positions: dict[str, int]

    def place(self, i: int) -> Place:
        graph, (a, b) = self.graph, self.weights
        return Place(
            index=i,
            agents=len(graph.names),
            lead=graph.lead,
            a={graph.names[j]: a[i, j].item() for j in sorted([i, *graph.senders[i]])},
            b={graph.names[j]: b[j, i].item() for j in sorted([i, *graph.receivers[i]])},
        )


def make_plan(network: Graph, settings: Settings, methods: Methods, dropped: Collection[tuple[str, str]] = ()) -> Plan:
    graph = (network.without(settings.exclude) if settings.exclude else network).connected()
    method = find_method(settings.algorithm, methods)
    if isinstance(settings.step_size, list):
        if not method.step_per_agent:
            raise InputError(f"{method.name} takes one step for all agents. Only frost takes a step for each.")
        if len(settings.step_size) != len(graph.names):
            raise InputError(f"There are {len(graph.names)} agents, but {len(settings.step_size)} steps.")
    weights = choose_weights(graph, settings.weights, method.weights, method.name)
    if dropped:
        graph = graph.without_edges(dropped).connected()
        if method.weights == "directed":
            weights = normalised(*(matrix * adjacency(graph) for matrix in weights))
        else:
            weights = choose_weights(graph, None, method.weights, method.name)
    return Plan(settings, graph, method, weights, {name: i for i, name in enumerate(graph.names)})
