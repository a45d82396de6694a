"""A coordinator and its agents, whose messages, clock, store and steps a test drives by hand."""

import os
from pathlib import Path

from abnet.base.errors import StorageError
from abnet.core.agent.machine import Agent
from abnet.core.coordinator.machine import Coordinator
from abnet.core.graphs.graph import build_graph
from abnet.core.methods import BUILT_IN
from abnet.core.own_site import ObjectiveSite
from abnet.core.simulator import resources
from abnet.stats.plugin import STATISTICS
from abnet.stats.settings.analysis import checked_settings
from coordinator.store import Store


class FailingStore(Store):
    """Its writes fail whenever `fails` says so."""

    def __init__(self, fails=lambda: False):
        super().__init__(Path(":memory:"), 10, STATISTICS.result)
        self.fails = fails

    def _check(self):
        if self.fails():
            raise StorageError("The disk is full.")

    def save(self, result):
        self._check()
        super().save(result)

    def record(self, result, snapshot, residuals):
        self._check()
        super().record(result, snapshot, residuals)

    def add_to_trace(self, run, rounds):
        self._check()
        super().add_to_trace(run, rounds)


class ByHand:
    def __init__(self, factories, graph="complete"):
        self.graph = build_graph(graph, [f"s{i}" for i in range(len(factories))])
        self.store = FailingStore()
        self.now_s = 0.0
        self.away = set()
        self.agents = {
            name: Agent(resources(self.graph, name, ObjectiveSite(factory), BUILT_IN, STATISTICS, os.urandom))
            for name, factory in zip(self.graph.names, factories, strict=True)
        }
        self.start_coordinator()

    def start_coordinator(self):
        self.coordinator = Coordinator(self.graph, BUILT_IN, STATISTICS, self.store, os.urandom)
        self.coordinator.operator_keys = {"ann": "a", "bob": "b"}
        self.coordinator.take_up(self.store.unfinished())

    def restart(self, name):
        self.agents[name] = Agent(self.agents[name].own)

    def submit(self, **settings):
        return self.coordinator.submit(checked_settings(settings), operator="ann")

    def turn(self):
        """Let a second pass, in which each agent reports, gets its order and works as far as it can."""
        self.now_s += 1
        present = {name: agent for name, agent in self.agents.items() if name not in self.away}
        reports = {name: agent.report() for name, agent in present.items()}
        for name, report in reports.items():
            self.coordinator.hear(name, report, self.now_s)
        self.coordinator.tick(self.now_s)
        for name, report in reports.items():
            present[name].instruct(self.coordinator.reply(name, report))
        attempts = {name: agent.attempt for name, agent in present.items() if agent.attempt}
        while working := [name for name, attempt in attempts.items() if attempt.has_work]:
            for sender in working:
                for receivers, position, payload in attempts[sender].step():
                    for name in attempts.keys() & set(receivers):
                        attempts[name].inboxes[sender].put(position, payload)

    def until(self, condition):
        for _ in range(2000):
            if condition():
                return
            self.turn()
        raise AssertionError("it is stuck")

    def at_rest(self, result):
        self.until(lambda: result.is_at_rest)
        return result
