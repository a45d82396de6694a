"""The run that has the network: where its attempt stands, what it has cost, and for whom it waits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Literal, NamedTuple

from abnet.base.errors import agents_named, listed
from abnet.core.coordinator.attempt import DraftedAttempt
from abnet.core.protocol.check import Route
from abnet.core.protocol.messages import Answer, EdgeState, Report, Spent, Task, heartbeat_s
from abnet.core.result import AgentRows, Cost
from abnet.core.solver.plan import Plan
from abnet.core.solver.run import Pace, R

_LATE_S = 1.2
"""How long after a report was due a run counts as stalled. A second later the agent counts as down."""


@dataclass
class AgentHealth:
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
    def among(cls, agents: int) -> "AgentHealth":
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
    away: Sequence[str] = ()
    """The agents that have been silent for longer than the deadline."""


class _Blame(NamedTuple):
    fault: Literal["silent", "deaf", "computing", "link"]
    agents: list[str]
    waited_s: float
    overdue: bool
    edges: Sequence[tuple[str, str]] = ()
    away: Sequence[str] = ()


@dataclass
class Deadlines:
    """The time limits of a run, and when it last made progress."""

    deadline_s: float
    compute_deadline_s: float
    started_s: float
    progress_s: float
    computing_s: float = 0.0

    def stall(self, agents: Mapping[str, AgentHealth], unanswered: list[str], now_s: float) -> Stall | None:
        """Return what holds the run up, if anything."""
        blame = self._blame(agents, unanswered, now_s)
        if blame is None:
            return None
        if blame.fault == "computing":
            self.computing_s = now_s
        return Stall(blame.agents, _in_words(blame, agents), blame.overdue, blame.edges, blame.away)

    def _blame(self, agents: Mapping[str, AgentHealth], unanswered: list[str], now_s: float) -> _Blame | None:
        """Suspect, in this order: a silent agent, one that gets no orders, one that computes, and a link."""
        grace_s = heartbeat_s(len(agents)) + _LATE_S
        silence = {name: now_s - max(agent.heard_s or 0.0, self.started_s) for name, agent in agents.items()}
        silent = [name for name, agent in agents.items() if agent.heard_s is None or silence[name] > grace_s]
        if silent:
            waited_s = max(silence[name] for name in silent)
            away = [name for name in silent if silence[name] > self.deadline_s]
            return _Blame("silent", silent, waited_s, bool(away), away=away)

        stalled_s = now_s - self.progress_s
        latest = {name: agents[name].report for name in unanswered}
        reports = {name: report for name, report in latest.items() if report}
        if stalled_s < grace_s or not reports:
            return None
        deaf = [name for name, report in reports.items() if not report.busy]
        if deaf:
            return _Blame("deaf", deaf, stalled_s, stalled_s > self.deadline_s + grace_s)
        computing = [name for name, report in reports.items() if not report.waiting_for]
        if computing:
            return _Blame("computing", computing, stalled_s, stalled_s > self.compute_deadline_s)

        edges = _dead_edges(agents, reports)
        idle_s = now_s - max(self.progress_s, self.computing_s)
        return _Blame("link", [edges[0][0]], stalled_s, idle_s > self.deadline_s + grace_s, edges)


def _dead_edges(agents: Mapping[str, AgentHealth], reports: Mapping[str, Report]) -> list[tuple[str, str]]:
    """Return the edges on which a frame has been sent that is still awaited, or those of them that report trouble.

    If there is none, the agent that is furthest behind is the best guide.
    """
    by_round = sorted(reports, key=lambda name: reports[name].round)
    awaited = [(i, j) for j in by_round for i in reports[j].waiting_for if i in agents]
    links = {(i, j): agents[i].links[j] for i, j in awaited if j in agents[i].links}
    undelivered = [(i, j) for (i, j), link in links.items() if link.sent > reports[j].waiting_for[i]]
    troubled = [edge for edge in undelivered if links[edge].trouble]
    return troubled or undelivered[:1] or awaited[:1] or [(by_round[0], by_round[0])]


def _in_words(blame: _Blame, agents: Mapping[str, AgentHealth]) -> str:
    names = blame.agents
    waited = f"{blame.waited_s:.0f} s"
    match blame.fault:
        case "silent":
            return _silence({name: agents[name] for name in names}, blame.waited_s, blame.overdue)
        case "deaf":
            trouble = next((f" At {name}: {agents[name].trouble}" for name in names if agents[name].trouble), "")
            return (
                f"{_have(names)} been reporting, but for {waited} not got the coordinator's replies, or an answer "
                f"through.{trouble}"
            )
        case "computing":
            return f"{_have(names)} been computing for {waited}{', past compute_deadline_s' if blame.overdue else ''}."
        case "link":
            sender, name = blame.edges[0]
            report = agents[name].report
            link = agents[sender].links.get(name)
            trouble = f" {link.trouble}" if link and link.trouble else ""
            return (
                f"Agent {name} has waited {waited} for round {report.round + 1 if report else 1} from {sender}. "
                f"Check the link {sender} -> {name} ({agents[name].address or 'relayed'}).{trouble}"
            )


def _silence(silent: Mapping[str, AgentHealth], waited_s: float, overdue: bool) -> str:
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


class CostMeter:
    """Keeps each agent's latest counts. `earlier` is what the run had cost before this coordinator took it up."""

    def __init__(self, earlier: Cost | None) -> None:
        self._earlier = earlier or Cost()
        self._latest: dict[tuple[str, str | None], Spent] = {}
        self.hub_bytes = self._earlier.hub_bytes

    def note(self, name: str, report: Report) -> None:
        if report.spent:
            self._latest[name, report.attempt] = report.spent

    def total(self) -> Cost:
        def most(kind: str) -> int:
            by_agent: Counter[str] = Counter()
            for (name, _), spent in self._latest.items():
                by_agent[name] += getattr(spent, kind)
            return int(getattr(self._earlier, kind)) + max(by_agent.values(), default=0)

        return Cost(
            gradients=most("gradients"),
            hessians=most("hessians"),
            solves=most("solves"),
            edge_bytes=self._earlier.edge_bytes + sum(spent.edge_bytes for spent in self._latest.values()),
            hub_bytes=self.hub_bytes,
        )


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
    exchange: DraftedAttempt | None = None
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

    def update_status(self, network: Mapping[str, AgentHealth], now_s: float) -> Stall | None:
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
