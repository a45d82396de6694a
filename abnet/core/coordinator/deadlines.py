"""For whom a run waits, and for how long it may."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from abnet.base.errors import agents_named, listed
from abnet.core.protocol.check import Route
from abnet.core.protocol.messages import EdgeState, Report, heartbeat_s

_LATE_S = 1.2
"""How long after a report was due a run counts as stalled. A second later the agent counts as down."""


@dataclass
class Presence:
    """The last that was heard of an agent."""

    down_after_s: float
    address: str = ""
    is_supervised: bool = False
    """Whether its process is known to be alive, so that silence only means that it is busy."""
    report: Report | None = None
    heard_s: float | None = None
    refusal: str = ""
    """Why its last request was turned away, if it was."""

    @classmethod
    def among(cls, agents: int) -> "Presence":
        return cls(heartbeat_s(agents) + _LATE_S + 1.0)

    @property
    def route(self) -> Route:
        """Return the route of the edges that reach this agent, until their senders say otherwise."""
        return "direct" if self.address else "relay"

    @property
    def links(self) -> Mapping[str, EdgeState]:
        return self.report.links if self.report else {}

    @property
    def trouble(self) -> str | None:
        return self.report.trouble if self.report else None

    def is_up(self, now_s: float) -> bool:
        return self.heard_s is not None and now_s - self.heard_s < self.down_after_s


class Stall(NamedTuple):
    """Says whom a run waits for, and whether it has waited too long."""

    agents: list[str]
    message: str
    overdue: bool
    edges: Sequence[tuple[str, str]] = ()
    """Those that are dead, if links are to blame."""


@dataclass
class Deadlines:
    """The time limits of a run, and when it last made progress."""

    deadline_s: float
    compute_deadline_s: float
    started_s: float
    progress_s: float
    computing_s: float = 0.0

    def stall(self, agents: Mapping[str, Presence], unanswered: list[str], now_s: float) -> Stall | None:
        """Return what holds the run up, if anything.

        The suspects are, in order: a silent agent, one that gets no orders, one that computes, and a link.
        """
        silence = {name: now_s - max(agent.heard_s or 0.0, self.started_s) for name, agent in agents.items()}
        stalled_s = now_s - self.progress_s
        grace_s = heartbeat_s(len(agents)) + _LATE_S
        silent = [name for name, agent in agents.items() if agent.heard_s is None or silence[name] > grace_s]
        if silent:
            waited_s = max(silence[name] for name in silent)
            overdue = waited_s > self.deadline_s
            return Stall(silent, _silence({name: agents[name] for name in silent}, waited_s, overdue), overdue)
        if stalled_s < grace_s:
            return None
        latest = {name: agents[name].report for name in unanswered}
        reports = {name: report for name, report in latest.items() if report}
        deaf = [name for name, report in reports.items() if not report.busy]
        if deaf:
            message = (
                f"{_have(deaf)} been reporting, but for {stalled_s:.0f} s not got the coordinator's replies, or an "
                "answer through."
            )
            message += next((f" At {name}: {agents[name].trouble}" for name in deaf if agents[name].trouble), "")
            return Stall(deaf, message, stalled_s > self.deadline_s + grace_s)
        computing = [name for name, report in reports.items() if not report.waiting_for]
        if computing:
            self.computing_s = now_s
            overdue = stalled_s > self.compute_deadline_s
            message = f"{_have(computing)} been computing for {stalled_s:.0f} s"
            return Stall(computing, message + (", past compute_deadline_s." if overdue else "."), overdue)
        if not reports:
            return None
        # The agent that is furthest behind waits for a frame that its sender has certainly sent.
        name = min(reports, key=lambda name: reports[name].round)
        sender = next((j for j in reports[name].waiting_for if j in agents), name)
        troubles = {(i, j): link.trouble for i in agents for j, link in agents[i].links.items() if link.trouble}
        dead = [(i, j) for i, j in troubles if j in reports and i in reports[j].waiting_for]
        sender, name = dead[0] if dead and (sender, name) not in dead else (sender, name)
        trouble = f" {troubles[sender, name]}" if dead else ""
        return Stall(
            [sender],
            f"Agent {name} has waited {stalled_s:.0f} s for round {reports[name].round + 1} from {sender}. Check the "
            f"link {sender} -> {name} ({agents[name].address or 'relayed'}).{trouble}",
            now_s - max(self.progress_s, self.computing_s) > self.deadline_s + grace_s,
            dead or [(sender, name)],
        )


def _silence(silent: Mapping[str, Presence], waited_s: float, overdue: bool) -> str:
    refusals = " ".join(agent.refusal for agent in silent.values() if agent.refusal)
    if refusals:
        return refusals
    if all(agent.is_supervised for agent in silent.values()):
        advice = " This machine may be overloaded: raise --deadline-s, or add --simulate." if overdue else ""
        return f"{_have(list(silent))} been too busy to report for {waited_s:.0f} s.{advice}"
    addresses = listed(agent.address or name for name, agent in silent.items())
    several = len(silent) > 1
    return (
        f"No word from {agents_named(silent)} for {waited_s:.0f} s. Check that {addresses} "
        f"{'are' if several else 'is'} running and can reach the coordinator."
    )


def _have(names: list[str]) -> str:
    return f"Agents {listed(names)} have" if len(names) > 1 else f"Agent {names[0]} has"
