"""What an agent shows of itself."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from pydantic import Field

from abnet.base.records import Record
from abnet.core.protocol.checkpoints import RoundState
from abnet.core.protocol.messages import EdgeState
from abnet.core.result import SERIES, Status
from node_service.rounds import Counts


class Weights(Record):
    a: dict[str, float] = Field({}, description="Its row of A, by sender.")
    b: dict[str, float] = Field({}, description="Its column of B, by receiver.")


class _Whose(Record):
    name: str = Field(examples=["north"])
    run: str | None = Field(None, examples=["3f9c2a71b04e"])


class State(RoundState, _Whose):
    """An agent's present state, or that at the end of its last run."""

    in_neighbours: list[str] = Field(examples=[["east"]])
    out_neighbours: list[str] = Field(examples=[["south"]])
    weights: Weights = Weights(a={}, b={})

    def at(self, shown: RoundState) -> "State":
        return self.model_copy(update=dict(shown))


class Plan(Record):
    """An agent's own part of the answer to its last run of `split`."""

    run: str = Field(examples=["3f9c2a71b04e"])
    status: Status = Field(description="The run's. Unless it is `converged`, this is only the best plan so far.")
    value: float | None = Field(description="Its own cost.", examples=[412.5])
    variables: dict[str, Any] = Field(description="By name.", examples=[{"power": [3.5, 0.0]}])


def agent_metrics(
    round: int, residuals: list[float], counts: Counts, links: Mapping[str, EdgeState]
) -> Iterable[Metric]:
    """Yield the agent's metrics for Prometheus."""
    yield GaugeMetricFamily("abnet_round", "The last complete round.", round)
    gauges = GaugeMetricFamily("abnet_residual", "This agent's latest residuals.", labels=["series"])
    for name, value in zip(SERIES, residuals, strict=False):
        if math.isfinite(value):
            gauges.add_metric([name], value)
    yield gauges
    yield CounterMetricFamily("abnet_computing_seconds", "Time spent computing and sending.", counts.computing_s)
    yield CounterMetricFamily("abnet_waiting_seconds", "Time in runs spent waiting for others.", counts.waiting_s)
    up = GaugeMetricFamily("abnet_edge_up", "Whether the edge worked when last used.", labels=["receiver", "route"])
    for receiver, link in links.items():
        up.add_metric([receiver, link.route], link.trouble is None)
    yield up
    for field, name, text in (
        ("frames", "abnet_edge_frames", "Frames sent, not counting repeats."),
        ("bytes", "abnet_edge_sent_bytes", "Bytes of those frames."),
        ("retries", "abnet_edge_retries", "Times that the link was tried again."),
    ):
        family = CounterMetricFamily(name, text, labels=["receiver"])
        for receiver, edge in counts.edges.items():
            family.add_metric([receiver], getattr(edge, field))
        yield family
