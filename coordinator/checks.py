"""`abnet check`: what the agents found, put together."""

from collections.abc import Mapping

from abnet.base.text import key
from abnet.coordinator.deadlines import Presence
from abnet.graphs.graph import Graph
from abnet.protocol.messages import Findings
from abnet.results.check import CheckResult, LinkCheck
from abnet.results.fields import AgentRows
from abnet.study.agreement import Agreement
from abnet.study.profile import Profile
from abnet.study.settings import Settings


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
        columns=_shared_columns(list(profiles.values())),
    )


def _shared_columns(profiles: list[Profile]) -> list[str]:
    offered = [set(map(key, profile.offered)) for profile in profiles]
    return [name for name in profiles[0].offered if all(key(name) in names for names in offered)] if profiles else []
