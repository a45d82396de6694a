"""`abnet check`: what the agents found, put together."""

import math
import time
from collections.abc import Mapping
from typing import Any

from abnet.base import __version__
from abnet.base.errors import listed
from abnet.base.text import key
from abnet.core.coordinator.machine import Coordinator
from abnet.core.coordinator.running import AgentHealth
from abnet.core.graphs.graph import Graph
from abnet.core.protocol.check import CheckResult, LinkCheck
from abnet.core.protocol.messages import Findings, NetworkView
from abnet.core.result import AgentRows
from abnet.core.rules.profile import Profile
from abnet.core.settings import RunSettings
from abnet.web.config import COORDINATOR
from abnet.web.tls import expiry_notice


class Conclusion:
    """Compares the agents' findings with each other and with the coordinator's own configuration."""

    def __init__(self, machine: Coordinator[Any], relay: bool, findings: Mapping[str, Findings]) -> None:
        self._machine = machine
        self._relay = relay
        self._findings = findings
        self.network_problems: list[str] = []
        self._warnings: list[str] = []

    def result(self, graph: Graph, settings: RunSettings, own_expiry: float | None) -> CheckResult:
        """Return the findings of the whole check. `graph` has the agents that were asked."""
        found = {name: self._findings[name] for name in graph.names if name in self._findings}
        self.network_problems += [
            _absence(name, self._machine.agents[name]) for name in graph.names if name not in found
        ]
        for name, findings in found.items():
            subjects = self._disagreements(name, findings.view)
            if subjects:
                self.network_problems.append(
                    f"The copies of network.toml at agent {name} and at the coordinator disagree about "
                    f"{listed(subjects)}. Compare them, and run abnet join again where one is out of date."
                )
            if findings.storage:
                self.network_problems.append(f"Agent {name} cannot keep its state. {findings.storage}")
        links = [self._link(*edge) for edge in graph.named_edges]
        seen = [pair for findings in found.values() for pair in findings.certificates.items()]
        for name, expires in sorted({*seen, (COORDINATOR, own_expiry or math.inf)}):
            notice = expiry_notice(name if name == COORDINATOR else f"agent {name}", expires)
            if notice:
                (self.network_problems if expires < time.time() else self._warnings).append(notice)
        profiles = {name: findings.profile for name, findings in found.items()}
        review = self._machine.analyses.review(profiles, self._machine.plan(settings))
        return CheckResult(
            ok=not (self.network_problems or review.problems),
            problems=review.problems,
            network_problems=self.network_problems,
            warnings=[*self._warnings, *review.warnings],
            agents=[_rows_of(name, profiles.get(name)) for name in graph.names],
            links=links,
            columns=_shared_columns(list(profiles.values())),
            unapproved=[name for name, profile in profiles.items() if profile.refusing_rule == "approved_only"],
            version=__version__,
        )

    def _link(self, sender: str, receiver: str) -> LinkCheck:
        link = LinkCheck(sender=sender, receiver=receiver, ok=None, route=self._machine.agents[receiver].route)
        if sender not in self._findings:
            return link
        state = self._findings[sender].links.get(receiver)
        problem = f"The configuration of {sender} lacks this edge."
        if state:
            link.route = state.route
            problem = state.trouble or ""
            if state.route == "relay" and not problem:
                if receiver not in self._findings:
                    return link
                problem = self._findings[receiver].relayed.get(sender, "Nothing came through the relay.") or ""
            if state.detour:
                self._warnings.append(f"The link {sender} -> {receiver} can only go through the relay. {state.detour}")
        link.ok = not problem
        if problem:
            self.network_problems.append(f"The link {sender} -> {receiver} does not work. {problem}")
        return link

    def _disagreements(self, name: str, view: NetworkView | None) -> list[str]:
        """Return what an agent's copy of network.toml and ours disagree about.

        Only what the agent uses matters, so its copy may be out of date about members that it never talks to.
        """
        if view is None or not view.identities:
            return []
        machine = self._machine
        urls = {name: view.url, **view.receivers}
        ours = {edge for edge in machine.graph.named_edges if name in edge}
        theirs = {(sender, name) for sender in view.senders} | {(name, receiver) for receiver in view.receivers}
        subjects = [f"the edge {sender} -> {receiver}" for sender, receiver in sorted(ours ^ theirs)]
        for peer in sorted({end for edge in ours & theirs for end in edge}):
            if view.identities.get(peer) != machine.identities.get(peer):
                subjects.append(f"the identity of {peer}")
            address = machine.agents[peer].address
            if urls.get(peer, address) != address:
                subjects.append(f"the address of {peer}")
        if view.relay != self._relay:
            subjects.append("`relay`")
        return subjects


def _absence(name: str, agent: AgentHealth) -> str:
    if agent.trouble and not agent.refusal:
        return f"The findings of agent {name} do not get through. {agent.trouble}"
    return agent.refusal or (
        f"No word from agent {name}. Check that {agent.address or 'it'} is running and can reach the coordinator, "
        "and that its network.toml has the coordinator's present url and identity."
    )


def _shared_columns(profiles: list[Profile]) -> list[str]:
    offered = [set(map(key, profile.offered)) for profile in profiles]
    return [name for name in profiles[0].offered if all(key(name) in names for names in offered)] if profiles else []


def _rows_of(name: str, profile: Profile | None) -> AgentRows:
    if profile and profile.kind in ("table", "libsvm"):
        return AgentRows(name=name, rows=profile.rows, rows_dropped=profile.rows_dropped)
    return AgentRows(name=name)
