"""What the coordinator shows of the network."""

import math
from collections.abc import Iterable

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from pydantic import Field

from abnet.base.records import Record
from abnet.results.fields import SERIES
from abnet.results.result import Result, RunSummary
from coordinator.store import Store


class AgentStatus(Record):
    name: str = Field(examples=["north"])
    url: str = Field(examples=["https://north.example.org:8001"])
    healthy: bool = Field(description="Whether it has reported in the last few seconds.")
    last_heard_s: float | None = Field(description="Seconds since its last report.")
    round: int = Field(description="The last round that it reported.", examples=[96])
    out_neighbours: list[str] = Field(examples=[["south"]])


def network_metrics(
    runs: Iterable[Result], store: Store, agents: list[AgentStatus], stalled_s: float
) -> Iterable[Metric]:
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
    for agent in agents:
        up.add_metric([agent.name], agent.healthy)
        rounds.add_metric([agent.name], agent.round)
    yield from (up, rounds)
