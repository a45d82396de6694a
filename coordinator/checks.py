"""`abnet check`: what the agents found, put together."""

from collections.abc import Mapping

from abnet.base.errors import listed
from abnet.base.text import key
from abnet.coordinator.machine import Coordinator
from abnet.graphs.graph import Graph
from abnet.protocol.messages import Findings, NetworkView
from abnet.results.check import CheckResult, LinkCheck
from abnet.results.fields import AgentRows
from abnet.study.agreement import Agreement
from abnet.study.profile import Profile
from abnet.study.settings import Settings


def conclude(machine: Coordinator, graph: Graph, settings: Settings, findings: Mapping[str, Findings]) -> CheckResult:
    """`graph` has the agents that were asked."""
    agents = machine.agents
    network = [
        agents[name].refusal
        or f"No word from agent {name}. Check that {agents[name].address} is running and can reach the coordinator, "
        "and that its network.toml has the coordinator's present url and identity."
        for name in graph.names
        if name not in findings
    ]
    network += [
        f"The copies of network.toml at agent {name} and at the coordinator disagree about {listed(subjects)}. Compare "
        "them, and run abnet join again where one is out of date."
        for name in graph.names
        if name in findings and (subjects := _disagreements(machine, name, findings[name].view))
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


def _disagreements(machine: Coordinator, name: str, view: NetworkView | None) -> list[str]:
    """Only what an agent uses matters, so a copy may be out of date about members that it never talks to."""
    if view is None or not view.identities:
        return []
    ours = {edge for edge in machine.graph.named_edges if name in edge}
    theirs = {(sender, name) for sender in view.senders} | {(name, receiver) for receiver in view.receivers}
    subjects = [f"the edge {sender} -> {receiver}" for sender, receiver in sorted(ours ^ theirs)]
    for peer in sorted({end for edge in ours & theirs for end in edge}):
        if view.identities.get(peer) != machine.identities.get(peer):
            subjects.append(f"the identity of {peer}")
        if (name, peer) in ours & theirs and view.receivers[peer] != machine.agents[peer].address:
            subjects.append(f"the address of {peer}")
    return subjects
