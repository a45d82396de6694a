"""For whom a run waits, and for how long it may."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from abnet.base.errors import listed
from abnet.protocol.messages import Report, heartbeat_s

_LATE_S = 1.2
"""How long after a report was due a run counts as stalled. A second later the agent counts as down."""


@dataclass
class Presence:
    """The last that was heard of an agent."""

    down_after_s: float
    address: str = ""
    report: Report | None = None
    heard_s: float | None = None
    refusal: str = ""
    """Why its last request was turned away, if it was."""

    @classmethod
    def among(cls, agents: int) -> "Presence":
        return cls(heartbeat_s(agents) + _LATE_S + 1.0)

    def is_up(self, now_s: float) -> bool:
        return self.heard_s is not None and now_s - self.heard_s < self.down_after_s


class Stall(NamedTuple):
    agents: list[str]
    message: str
    overdue: bool


@dataclass
class Deadlines:
    deadline_s: float
    compute_deadline_s: float
    started_s: float
    progress_s: float
    computing_s: float = 0.0

    def stall(self, agents: Mapping[str, Presence], unanswered: list[str], now_s: float) -> Stall | None:
        """The suspects in order: a silent agent, one that gets no orders, one that computes, and only then a link."""
        silence = {name: now_s - max(agent.heard_s or 0.0, self.started_s) for name, agent in agents.items()}
        stalled_s, grace_s = now_s - self.progress_s, heartbeat_s(len(agents)) + _LATE_S
        silent = [name for name, agent in agents.items() if agent.heard_s is None or silence[name] > grace_s]
        if silent:
            waited_s = max(silence[name] for name in silent)
            addresses = listed(agents[name].address or name for name in silent)
            refusals = " ".join(agents[name].refusal for name in silent if agents[name].refusal)
            return Stall(
                silent,
                refusals
                or f"No word from agent{'s' * (len(silent) > 1)} {listed(silent)} for {waited_s:.0f} s. Check that "
                f"{addresses} {'are' if len(silent) > 1 else 'is'} running and can reach the coordinator.",
                waited_s > self.deadline_s,
            )
        if stalled_s < grace_s:
            return None
        reports = {name: report for name in unanswered if (report := agents[name].report)}
        if deaf := [name for name, report in reports.items() if not report.busy]:
            message = f"{_have(deaf)} been reporting, but not got the coordinator's replies for {stalled_s:.0f} s."
            return Stall(deaf, message, stalled_s > self.deadline_s + grace_s)
        if computing := [name for name, report in reports.items() if not report.waiting_for]:
            self.computing_s = now_s
            overdue = stalled_s > self.compute_deadline_s
            message = f"{_have(computing)} been computing for {stalled_s:.0f} s"
            return Stall(computing, message + (", past compute_deadline_s." if overdue else "."), overdue)
        if not reports:
            return None
        # The agent that is furthest behind waits for a frame that its sender has certainly sent.
        name = min(reports, key=lambda name: reports[name].round)
        sender = next((j for j in reports[name].waiting_for if j in agents), name)
        trouble = report.link_trouble.get(name, "") if (report := agents[sender].report) else ""
        return Stall(
            [sender],
            f"Agent {name} has waited {stalled_s:.0f} s for round {reports[name].round + 1} from {sender}. Check the "
            f"link {sender} -> {name} ({agents[name].address}). {trouble}".strip(),
            now_s - max(self.progress_s, self.computing_s) > self.deadline_s + grace_s,
        )


def _have(names: list[str]) -> str:
    return f"Agents {listed(names)} have" if len(names) > 1 else f"Agent {names[0]} has"
