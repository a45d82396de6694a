"""For whom a run waits, and for how long it may."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from abnet.errors import listed
from abnet.protocol.messages import Report

SILENT_AFTER_S = 3.0
"""An agent reports at least once a second, even while it computes."""
STALLED_AFTER_S = 2.0


@dataclass
class Presence:
    """The last that was heard of an agent."""

    address: str = ""
    report: Report | None = None
    heard_s: float | None = None

    def is_up(self, now_s: float) -> bool:
        return self.heard_s is not None and now_s - self.heard_s < SILENT_AFTER_S


class Stall(NamedTuple):
    agents: list[str]
    message: str
    overdue: bool


@dataclass
class Patience:
    deadline_s: float
    compute_deadline_s: float
    started_s: float
    progress_s: float
    computing_s: float = 0.0

    def stall(self, agents: Mapping[str, Presence], unanswered: list[str], now_s: float) -> Stall | None:
        """The suspects in order: a silent agent, one that gets no orders, one that computes, and only then a link."""
        silence = {name: now_s - max(agent.heard_s or 0.0, self.started_s) for name, agent in agents.items()}
        stalled_s = now_s - self.progress_s
        silent = [name for name, agent in agents.items() if agent.heard_s is None or silence[name] > STALLED_AFTER_S]
        if silent:
            waited_s = max(silence[name] for name in silent)
            addresses = listed(agents[name].address or name for name in silent)
            return Stall(
                silent,
                f"No word from agent{'s' * (len(silent) > 1)} {listed(silent)} for {waited_s:.0f} s. Check that "
                f"{addresses} {'are' if len(silent) > 1 else 'is'} running and can reach the coordinator.",
                waited_s > self.deadline_s,
            )
        if stalled_s < STALLED_AFTER_S:
            return None
        reports = {name: report for name in unanswered if (report := agents[name].report)}
        if deaf := [name for name, report in reports.items() if not report.busy]:
            message = f"Agent {listed(deaf)} reports, but has not got the coordinator's replies for {stalled_s:.0f} s."
            return Stall(deaf, message, stalled_s > self.deadline_s + STALLED_AFTER_S)
        if computing := [name for name, report in reports.items() if not report.waiting_for]:
            self.computing_s = now_s
            overdue = stalled_s > self.compute_deadline_s
            message = f"Agent {listed(computing)} has been computing for {stalled_s:.0f} s"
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
            now_s - max(self.progress_s, self.computing_s) > self.deadline_s + STALLED_AFTER_S,
        )
