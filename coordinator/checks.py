"""`abnet check`: what the agents found, put together."""

from collections.abc import Mapping

from pydantic import Field

from abnet.base.records import Record
from abnet.coordinator.deadlines import Presence
from abnet.graphs.graph import Graph
from abnet.protocol.messages import Findings
from abnet.results.fields import AgentRows
from abnet.study.agreement import Agreement
from abnet.study.settings import Settings


class LinkCheck(Record):
    sender: str = Field(examples=["north"])
    receiver: str = Field(examples=["south"])
    ok: bool | None = Field(description="Null if the sender did not report, so that the link was not tried.")


class CheckResult(Record):
    format: int = 1
    ok: bool
    problems: list[str] = Field(description="Every problem with the sites' data.")
    network_problems: list[str] = Field(description="Every agent or link that does not work.")
    warnings: list[str]
    agents: list[AgentRows]
    links: list[LinkCheck]


def conclude(
    graph: Graph, settings: Settings, findings: Mapping[str, Findings], agents: Mapping[str, Presence]
) -> CheckResult:
    network = [
        agents[name].refusal
        or f"No word from agent {name}. Check that {agents[name].address} is running and can reach the coordinator."
        for name in graph.names
        if name not in findings
    ]
    links = []
    for sender, receiver in graph.named_edges:
        problem = None
        if sender in findings:
            problem = findings[sender].links.get(receiver, f"The configuration of {sender} lacks this edge.")
        links.append(LinkCheck(sender=sender, receiver=receiver, ok=problem is None if sender in findings else None))
        if problem:
            network.append(f"The link {sender} -> {receiver} does not work. {problem}")
    profiles = {name: findings[name].profile for name in graph.names if name in findings}
    agreement = Agreement(profiles, settings, target_needed=False)
    rows = [
        AgentRows(name=name, rows=profile.rows, rows_dropped=profile.rows_dropped)
        if (profile := profiles.get(name)) and profile.kind in ("table", "libsvm")
        else AgentRows(name=name)
        for name in graph.names
    ]
    return CheckResult(
        ok=not (network or agreement.problems),
        problems=agreement.problems,
        network_problems=network,
        warnings=agreement.warnings,
        agents=rows,
        links=links,
    )
