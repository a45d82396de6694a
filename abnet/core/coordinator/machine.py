"""The coordinator: it queues runs, hands out one order at a time, and begins a new attempt after any crash."""

import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic

from abnet.base import limits
from abnet.base.errors import AbnetError, Cause, ConflictError, InputError, StorageError, agents_named, quoted
from abnet.core.coordinator.attempt import run_attempt
from abnet.core.coordinator.cost import CostMeter
from abnet.core.coordinator.deadlines import Deadlines, Presence
from abnet.core.coordinator.steps import Compute, Step, Steps, compute_at_once
from abnet.core.graphs.graph import Graph
from abnet.core.methods import Methods
from abnet.core.protocol.frames import ATTEMPT_BYTES
from abnet.core.protocol.messages import Answer, Order, Reply, Report, Task
from abnet.core.result import Action, AgentRows, RunResult, Status
from abnet.core.settings import RunSettings
from abnet.core.solver.plan import Plan, make_plan
from abnet.core.solver.progress_log import ProgressLog
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Analyses, R

log = logging.getLogger("abnet.coordinator")


@dataclass
class _Running(Generic[R]):
    result: R
    plan: Plan
    deadlines: Deadlines
    meter: CostMeter
    earlier_s: float
    """Time that the run took before this coordinator started it."""
    attempt: str = ""
    attempts: int = 0
    """Since the last new checkpoint."""
    furthest: int = 0
    serial: int = 0
    steps: Steps | None = None
    task: Task | Mapping[str, Task] = field(default_factory=dict)
    answers: dict[str, Answer] = field(default_factory=dict)
    boots: dict[str, str] = field(default_factory=dict)


class Coordinator(Generic[R]):
    """Runs one run at a time. Its caller feeds it reports and the time, and asks it for replies."""

    def __init__(
        self,
        graph: Graph,
        methods: Methods,
        analyses: Analyses[R],
        progress_log: ProgressLog,
        entropy: Callable[[int], bytes],
        deadline_s: float = 60.0,
        compute_deadline_s: float = 3600.0,
    ) -> None:
        self.graph = graph
        self._methods = methods
        self.analyses = analyses
        self._progress_log = progress_log
        self._entropy = entropy
        self.deadline_s = deadline_s
        self.compute_deadline_s = compute_deadline_s
        self.agents = {name: Presence.among(len(graph.names)) for name in graph.names}
        self.identities: Mapping[str, str] = {}
        """The agents', as this coordinator's copy of network.toml has them."""
        self.operator_keys: Mapping[str, str] = {}
        """For each operator, a name for its token that a site can compare."""
        self.runs: dict[str, R] = {}
        """The runs that are not finished, oldest first, and any whose end could not be saved."""
        self.compute: Compute = compute_at_once
        self.version = 0
        """Rises whenever there is something new to tell the agents."""
        self._running: _Running[R] | None = None
        self._now_s = 0.0

    @property
    def attempt(self) -> str | None:
        return self._running.attempt if self._running else None

    def plan(self, settings: RunSettings, dropped: Collection[tuple[str, str]] = ()) -> Plan:
        return make_plan(self.graph, settings, self._methods, dropped)

    def submit(
        self, settings: RunSettings, submitted: float | None = None, id: str | None = None, operator: str | None = None
    ) -> R:
        """Queue a run, once its settings are known to suit the network."""
        agents = [AgentRows(name=name) for name in self.plan(settings).graph.names]
        id = id or self._entropy(6).hex()
        result = self.analyses.result(id=id, algorithm=settings.algorithm, settings=settings, agents=agents)
        result.submitted = submitted
        result.operator = operator
        if operator:
            result.history = [Action(time=submitted or 0.0, operator=operator, action="submit")]
        return self._enqueue(result)

    def resume(self, result: R, time: float, operator: str | None) -> R:
        if result.status not in ("failed", "cancelled"):
            raise ConflictError(f"Run {result.id} is {result.status}. Only a failed or cancelled run can be resumed.")
        history = [*result.history, Action(time=time, operator=operator, action="resume")]
        return self._enqueue(result.model_copy(update={"dropped_edges": [], "waiting_for": [], "history": history}))

    def take_up(self, unfinished: list[R], time: float = 0.0) -> None:
        """Go on with the runs that an earlier process left, but cancel those of an operator who has been removed."""
        for result in unfinished:
            if result.owner and result.owner not in self.operator_keys:
                _mark_cancelled(result, time, None)
                result.message = (
                    f"Cancelled, as the operator {quoted(result.owner)} was removed. Another can resume it."
                )
                log.info("Run %s ended as cancelled. %s", result.id, result.message)
                self._progress_log.save(result)
            else:
                self.runs[result.id] = result
        self._start_next()

    def _enqueue(self, result: R) -> R:
        if sum(not run.finished for run in self.runs.values()) >= limits.QUEUED_RUNS:
            raise ConflictError(f"{limits.QUEUED_RUNS} runs are waiting already, which is the limit. Cancel some.")
        result.status = "waiting"
        result.cause = None
        result.message = "Queued behind another run."
        self._progress_log.save(result)
        self.runs[result.id] = result
        self._start_next()
        self._explain_queue()
        return result

    def _explain_queue(self) -> None:
        """Tell each queued run which run is ahead of it, and what holds that one up."""
        if self._running is None:
            return
        ahead = self._running.result
        whose = f" of operator {quoted(ahead.owner)}" if ahead.owner else ""
        stall = f", which waits for {agents_named(ahead.waiting_for)}" if ahead.waiting_for else ""
        queued = [run for run in self.runs.values() if not run.finished and run is not ahead]
        for between, result in enumerate(queued):
            others = f", and behind {between} more" if between else ""
            result.message = f"Queued behind run {ahead.id}{whose}{stall}{others}."

    def cancel(self, result: R, time: float, operator: str | None) -> R:
        if result.finished:
            raise ConflictError(f"Run {result.id} has already ended as {result.status}.")
        _mark_cancelled(result, time, operator)
        who = f"operator {quoted(operator)}" if operator else "the operator"
        self._finish(result, "cancelled", f"Cancelled by {who}. It can be resumed.")
        return result

    def hear(self, name: str, report: Report, now_s: float) -> None:
        """Take an agent's report, and go on to the next order once every agent has answered."""
        self._now_s = now_s
        presence = self.agents[name]
        last = presence.report
        if last and last.boot == report.boot and last.number >= report.number:
            return
        presence.report = report
        presence.heard_s = now_s
        presence.refusal = ""
        run = self._running
        if run is None or name not in run.plan.positions:
            return
        if name in run.boots and (report.boot, report.attempt) != (run.boots[name], run.attempt):
            log.warning("Agent %s restarted, so run %s goes back to its last checkpoint.", name, run.result.id)
            self._begin_attempt(run)
        elif report.attempt == run.attempt and report.serial == run.serial:
            run.meter.note(name, report)
            if last is None or (last.attempt, last.serial, last.round) != (report.attempt, report.serial, report.round):
                run.deadlines.progress_s = now_s
            for receiver in (receiver for receiver, link in report.links.items() if link.detour):
                if (name, receiver) in run.plan.graph.named_edges:
                    run.result.warn(f"The edge {name} -> {receiver} could not be dialled, so it was relayed.")
            if report.failure:
                self._fail(run.result, report.failure.cause, f"At agent {name}: {report.failure.message}")
            elif report.answer and name not in run.answers:
                run.answers[name] = report.answer
                run.boots[name] = report.boot
                run.deadlines.progress_s = now_s
                if len(run.answers) == len(run.plan.positions):
                    assert run.steps is not None
                    answers = {name: run.answers[name] for name in run.plan.positions}
                    run.steps.take(answers, self.compute, partial(self._advance, run))

    def count_bytes(self, count: int) -> None:
        """Charge the running run with a message to or from the coordinator."""
        if self._running:
            self._running.meter.hub_bytes += count

    def note_refusal(self, name: str, reason: str) -> None:
        """Remember why an agent was turned away. The reason is shown only for as long as that agent is silent."""
        presence = self.agents[name]
        if presence.refusal != reason and not presence.is_up(self._now_s):
            log.warning("%s", reason)
            presence.refusal = reason

    def reply(self, name: str, report: Report) -> Reply:
        """Return the reply to a report, with the present order unless the agent has it already."""
        reply = Reply(boot=report.boot, number=report.number)
        run = self._running
        if run and name in run.plan.positions:
            reply.attempt = run.attempt
            if (report.attempt, report.serial) != (run.attempt, run.serial):
                reply.order = Order(
                    serial=run.serial, task=run.task[name] if isinstance(run.task, Mapping) else run.task
                )
        return reply

    def tick(self, now_s: float) -> None:
        """Bring the running run's status up to date, and fail it if it has waited too long."""
        self._now_s = now_s
        run = self._running
        if run is None or (run.steps and run.steps.is_computing):
            return
        result = run.result
        agents = {name: self.agents[name] for name in run.plan.positions}
        reports = [agent.report for agent in agents.values() if agent.report and agent.report.attempt == run.attempt]
        if len(reports) == len(agents):
            result.rounds = max(result.rounds, min(report.round for report in reports))
        result.seconds = round(run.earlier_s + now_s - run.deadlines.started_s, 3)
        result.cost = run.meter.total()
        stall = run.deadlines.stall(agents, [name for name in agents if name not in run.answers], now_s)
        result.waiting_for = stall.agents if stall else []
        doing = (result.stage or "Running.") if result.status == "running" else "Reading the data."
        result.message = stall.message if stall else doing
        self._explain_queue()
        if stall and stall.overdue and not (stall.edges and self.drop_edges(stall.edges)):
            advice = f"Then resume run {result.id}, or start one that leaves agents out with --exclude."
            self._fail(result, "network", f"{stall.message} {advice}")

    def drop_edges(self, edges: Sequence[tuple[str, str]]) -> bool:
        """Go on without these edges, in a new attempt. Return False if the rest of the graph would not do."""
        run = self._running
        assert run is not None
        try:
            dropped = sorted({*run.result.dropped_edges, *edges})
            run.plan = self.plan(run.result.settings, dropped)
        except InputError:
            return False
        warnings = [f"The edge {i} -> {j} was dead, so the run went on without it, with new weights." for i, j in edges]
        log.warning("%s", " ".join(warnings))
        run.result.dropped_edges = dropped
        run.result.warn(*warnings)
        self._begin_attempt(run)
        return True

    def _start_next(self) -> None:
        result = next((run for run in self.runs.values() if not run.finished), None)
        if self._running or result is None:
            return
        try:
            plan = self.plan(result.settings, result.dropped_edges)
        except AbnetError as error:
            self._fail(result, error.cause, str(error))
            return
        if list(plan.graph.names) != [agent.name for agent in result.agents]:
            self._fail(result, "input", "The network's agents have changed since this run began. Start a new run.")
            return
        deadline_s = result.settings.deadline_s or self.deadline_s
        deadlines = Deadlines(deadline_s, self.compute_deadline_s, self._now_s, self._now_s)
        self._running = _Running(result, plan, deadlines, CostMeter(result.cost), result.seconds)
        result.message = "Waiting for the agents."
        asker = f", for operator {quoted(result.owner)}" if result.owner else ""
        log.info("Run %s starts: %s on %d agents%s.", result.id, result.algorithm, len(plan.positions), asker)
        self._begin_attempt(self._running)

    def _begin_attempt(self, run: _Running[R]) -> None:
        if run.steps:
            run.steps.abandon()
        run.attempts += 1
        if run.attempts > limits.ATTEMPTS:
            self._fail(run.result, "network", f"Agents restarted {limits.ATTEMPTS} times without progress.")
            return
        run.attempt = self._entropy(ATTEMPT_BYTES).hex()
        run.serial = 0
        run.boots = {}
        operator_key = self.operator_keys.get(run.result.owner or "")

        def start(draft: RunResult, progress_log: ProgressLog) -> Exchange[None]:
            conduct = self.analyses.conduct
            return run_attempt(draft, run.plan, progress_log, self.identities, operator_key, conduct, self._entropy)

        run.steps = Steps(run.result, self._progress_log, start)
        run.steps.take(None, compute_at_once, partial(self._advance, run))

    def _advance(self, run: _Running[R], step: Step) -> None:
        result = run.result
        if isinstance(step, StopIteration):
            self._finish(result, result.status, result.message)
        elif isinstance(step, AbnetError):
            self._fail(result, step.cause, str(step))
        elif isinstance(step, Exception):
            # One run's surprise, such as a user's method that raises, must not take the network down.
            log.info("Run %s failed in the coordinator.", result.id, exc_info=step)
            self._fail(result, "objective", f"Steering {result.algorithm} raised {type(step).__name__}: {step}")
        else:
            if run.serial and result.rounds > run.furthest:
                run.furthest = result.rounds
                run.attempts = 0
            run.task = step
            run.serial += 1
            run.answers = {}
            run.deadlines.progress_s = self._now_s
            self.version += 1

    def _fail(self, result: R, cause: Cause, message: str) -> None:
        result.cause = cause
        self._finish(result, "failed", message)

    def _finish(self, result: R, status: Status, message: str) -> None:
        result.status = status
        result.message = message
        result.stage = None
        if result.cause != "network":
            result.waiting_for = []
        run = self._running
        if run and run.result is result:
            result.seconds = round(run.earlier_s + self._now_s - run.deadlines.started_s, 3)
            result.cost = run.meter.total()
            self._running = None
            if run.steps:
                run.steps.abandon()
        residual = "" if result.residual is None else f" The residual is {result.residual:.1e}."
        log.info("Run %s ended as %s. %s%s", result.id, status, message, residual)
        try:
            self._progress_log.save(result)
            del self.runs[result.id]
        except StorageError as error:
            log.error("%s", error)
            result.warnings = [*result.warnings, f"This result is not saved. {error}"]
        self.version += 1
        self._start_next()


def _mark_cancelled(result: RunResult, time: float, operator: str | None) -> None:
    result.status = "cancelled"
    result.stage = None
    result.waiting_for = []
    result.history = [*result.history, Action(time=time, operator=operator, action="cancel")]
