"""The run that has the network: where its attempt stands, and what holds it up."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic

from abnet.core.coordinator.cost import CostMeter
from abnet.core.coordinator.deadlines import Deadlines, Presence, Stall
from abnet.core.coordinator.steps import Steps
from abnet.core.protocol.messages import Answer, Task
from abnet.core.result import AgentRows
from abnet.core.solver.pace import Pace
from abnet.core.solver.plan import Plan
from abnet.core.solver.run import R


@dataclass
class Running(Generic[R]):
    """A run, from when it leaves the queue until it ends."""

    result: R
    plan: Plan
    deadlines: Deadlines
    meter: CostMeter
    pace: Pace
    earlier_s: float
    """Time that the run took before this coordinator started it, or before its last pause."""
    attempt: str = ""
    attempts: int = 0
    """Since the last new checkpoint."""
    furthest: int = 0
    serial: int = 0
    steps: Steps | None = None
    task: Task | Mapping[str, Task] = field(default_factory=dict)
    ordered_s: float = 0.0
    answers: dict[str, Answer] = field(default_factory=dict)
    boots: dict[str, str] = field(default_factory=dict)

    def give_order(self, task: Task | Mapping[str, Task], now_s: float) -> None:
        if self.serial and self.result.rounds > self.furthest:
            self.furthest = self.result.rounds
            self.attempts = 0
        self.task = task
        self.serial += 1
        self.answers = {}
        self.ordered_s = self.deadlines.progress_s = now_s

    def count_up(self, now_s: float) -> None:
        """Write into the result what the run has taken so far."""
        if self.result.status != "paused":
            self.result.seconds = round(self.earlier_s + now_s - self.deadlines.started_s, 3)
        self.result.cost = self.meter.total()

    def update_status(self, network: Mapping[str, Presence], now_s: float) -> Stall | None:
        """Bring the result up to date, and return what holds the run up, if anything."""
        result = self.result
        agents = {name: network[name] for name in self.plan.positions}
        reports = [agent.report for agent in agents.values() if agent.report and agent.report.attempt == self.attempt]
        if len(reports) == len(agents):
            result.rounds = max(result.rounds, min(report.round for report in reports))
        self.count_up(now_s)
        stall = self.deadlines.stall(agents, [name for name in agents if name not in self.answers], now_s)
        result.waiting_for = stall.agents if stall else []
        doing = (result.stage or "Running.") if result.status == "running" else "Reading the data."
        result.message = stall.message if stall else doing
        return stall

    def start_afresh(self, lost: list[str]) -> None:
        """Forget all that the run has found with the agents that it has now lost."""
        result = self.result
        result.lost_agents = lost
        result.agents = [AgentRows(name=name) for name in self.plan.positions]
        result.rounds = self.furthest = self.attempts = 0
        result.waiting_for = []
        result.warnings = []
        result.rows = result.trace = result.lead = result.accuracy = result.residual = result.coefficients = None

    def restart_clock(self, now_s: float) -> None:
        """Leave a pause, whose time counts neither as the run's nor against any deadline."""
        self.earlier_s = self.result.seconds
        self.deadlines.started_s = self.deadlines.progress_s = now_s
