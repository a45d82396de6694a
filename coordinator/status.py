"""What the coordinator shows of the network."""

import math
from collections.abc import Iterable
from typing import Literal, Self

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from pydantic import Field

from abnet.base.records import Record
from abnet.core.protocol.check import Route
from abnet.core.protocol.messages import Report
from abnet.core.result import SERIES, RunResult, RunSummary
from coordinator.store import Store


class EdgeStatus(Record):
    receiver: str = Field(examples=["south"])
    route: Route
    state: Literal["untried", "ok", "failing", "dropped"] = Field(description="When a run or a check last used it.")
    trouble: str | None = Field(description="Why it fails, or why it cannot go directly.")


class AgentStatus(Record):
    """One agent, as the coordinator last heard from it."""

    name: str = Field(examples=["north"])
    url: str | None = Field(description="Null if it only dials out.", examples=["https://north.example.org:8001"])
    healthy: bool = Field(description="Whether it has reported in the last few seconds.")
    last_heard_s: float | None = Field(description="Seconds since its last report.")
    round: int = Field(description="The last round that it reported.", examples=[96])
    out_neighbours: list[str] = Field(examples=[["south"]])
    edges: list[EdgeStatus]
    holds_table: bool | None = Field(None, description="Whether it holds rows rather than an objective, once known.")
    computing_s: float | None = Field(None, description="In its present or last run.", examples=[0.4])
    waiting_s: float | None = Field(None, description="For the others, in that run.", examples=[1.6])

    def with_facts_of(self, report: Report | None) -> Self:
        if report:
            self.holds_table = report.holds_table
        if report and report.spent_ms:
            self.computing_s, self.waiting_s = (time_ms / 1000 for time_ms in report.spent_ms)
        return self


def network_metrics(
    runs: Iterable[RunResult], store: Store, agents: list[AgentStatus], stalled_s: float, relay_bytes: int
) -> Iterable[Metric]:
    """Yield the coordinator's metrics for Prometheus."""
    active = [run for run in runs if not run.finished]
    shown = RunSummary.of(active[0]) if active else next(iter(store.summaries(1)), None)
    yield GaugeMetricFamily("abnet_round", "The round of the present or last run.", shown.rounds if shown else 0)
    residuals = GaugeMetricFamily("abnet_residual", "That run's latest mean residuals.", labels=["series"])
    for row in store.residuals(shown.id, 1)[-1:].tolist() if shown else ():
        for series, value in zip(SERIES, row[1:], strict=True):
            if math.isfinite(value):
                residuals.add_metric([series], value)
    yield residuals
    yield GaugeMetricFamily("abnet_unfinished_runs", "Runs that are running or queued.", len(active))
    yield CounterMetricFamily("abnet_stalled_seconds", "Time that runs have been stalled.", stalled_s)
    up = GaugeMetricFamily("abnet_agent_up", "Whether the agent reports.", labels=["agent"])
    rounds = GaugeMetricFamily("abnet_agent_round", "The last round that the agent reported.", labels=["agent"])
    edges = GaugeMetricFamily(
        "abnet_edge_up", "Whether the edge worked when last used.", labels=["sender", "receiver", "route"]
    )
    for agent in agents:
        for edge in (edge for edge in agent.edges if edge.state != "untried"):
            edges.add_metric([agent.name, edge.receiver, edge.route], edge.state == "ok")
        up.add_metric([agent.name], agent.healthy)
        rounds.add_metric([agent.name], agent.round)
    yield from (up, rounds, edges, GaugeMetricFamily("abnet_relay_bytes", "What the relay holds.", relay_bytes))
