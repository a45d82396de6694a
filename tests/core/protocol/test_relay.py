"""The relay's bound, and a run that loses an edge midway."""

import os

import pytest

from abnet.base import limits
from abnet.core.coordinator.relay import Relay
from abnet.core.graphs.graph import build_graph
from abnet.core.protocol.relay import SEALED_BYTES, Chunk, RelayRequest
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from tests.support.tables import clinic


def test_a_receiver_that_never_asks_cannot_make_the_relay_grow():
    graph = build_graph("complete", list("abcdefghijkl"))
    relay, sealed = Relay(graph), os.urandom(SEALED_BYTES)
    for sender, receiver in graph.named_edges:
        chunks = [Chunk(peer=receiver, number=number, sealed=sealed) for number in range(20)]
        relay.hear(sender, RelayRequest(attempt="a", chunks=chunks))
    assert limits.RELAY_BYTES / 2 < relay.held_bytes <= limits.RELAY_BYTES


@pytest.mark.parametrize(("algorithm", "goes_back"), [("ab", False), ("add-opt", False), ("frost", True)])
def test_an_edge_that_is_dropped_midway_leaves_the_answer(algorithm, goes_back):
    settings = Settings.checked({"target": "sick", "algorithm": algorithm})
    sites = local_sites([clinic(seed=seed) for seed in range(5)], settings)
    graph, rounds = build_graph("exponential", list(sites)), []
    simulator = local_simulator(graph, sites)

    def watch(result):
        rounds.append(result.rounds)
        if result.rounds > 5 and not result.dropped_edges:
            assert simulator.coordinator.drop_edges(graph.named_edges[:2])

    found = simulator.run(settings, watch)
    assert found.status == "converged" and "Newton" not in found.message and len(found.dropped_edges) == 2
    assert found.coefficients == pytest.approx(local_simulator(graph, sites).run(settings).coefficients, rel=1e-9)
    assert (rounds != sorted(rounds)) == goes_back
