"""The coordinator: it queues runs, hands out one order at a time, and begins a new attempt after any crash."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Generic

import numpy as np

from abnet.base import limits
from abnet.base.errors import AbnetError, Cause, ConflictError, InputError, StorageError, agents_named, quoted
from abnet.core.coordinator.attempt import run_attempt
from abnet.core.coordinator.cost import CostMeter
from abnet.core.coordinator.deadlines import Deadlines, Presence, Stall
from abnet.core.coordinator.running import Running
from abnet.core.coordinator.steps import Compute, Step, Steps, compute_at_once
from abnet.core.graphs.graph import Graph
from abnet.core.methods import Methods
from abnet.core.protocol.frames import ATTEMPT_BYTES
from abnet.core.protocol.messages import Order, Reply, Report
from abnet.core.result import RESUMABLE, Action, AgentRows, RunResult, Status
from abnet.core.settings import RunSettings
from abnet.core.solver.pace import Pace
from abnet.core.solver.plan import Plan, make_plan
from abnet.core.solver.progress_log import ProgressLog
from abnet.core.solver.queries import Answers, Exchange, Hold
from abnet.core.solver.run import Analyses, R

log = logging.getLogger("abnet.coordinator")
_KEPT_ON_RESUMING = {"format", "id", "algorithm", "operator", "submitted", "agents", "rounds", "seconds", "cost"}
_KEPT_ON_RESUMING |= {"lost_agents"}
"""All else is worked out again, so that nothing of an unfinished answer is left in the new one."""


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
        self.stretch_s = math.inf
        """About how long the agents run before they report, and so how long a pause may take."""
        self.version = 0
        """Rises whenever there is something new to tell the agents."""
        self._running: Running[R] | None = None
        self._now_s = 0.0

    @property
    def attempt(self) -> str | None:
        return self._running.attempt if self._running else None

    def plan(self, settings: RunSettings, dropped: Collection[tuple[str, str]] = (), lost: Sequence[str] = ()) -> Plan:
        return make_plan(self.graph, settings, self._methods, dropped, lost)

    def submit(
        self, settings: RunSettings, submitted: float | None = None, id: str | None = None, operator: str | None = None
    ) -> R:
        """Queue a run, once its settings are known to suit the network."""
        agents = [AgentRows(name=name) for name in self.plan(settings).graph.names]
        id = id or self._entropy(6).hex()
        result = self.analyses.result(id=id, algorithm=settings.algorithm, settings=settings, agents=agents)
        result.submitted = submitted
        result.operator = operator
        result.pause_at = 0 if settings.paused else None
        if operator:
            result.history = [Action(time=submitted or 0.0, operator=operator, action="submit")]
        return self._enqueue(result)

    def pause(self, result: R) -> R:
        """Have a run stop once its agents have finished their stretch. One that is queued stops when it begins."""
        kind = result.settings.not_one_fit
        if kind:
            raise ConflictError(f"Only a single fit can be paused, but run {result.id} is {kind}.")
        _check_not_finished(result)
        run = self._of(result)
        if not (run and run.is_paused):
            self._pause_at(result, result.rounds)
        return result

    def step(self, result: R, until: int) -> R:
        """Let a paused run go on to a round, and pause there."""
        if result.finished or result.pause_at is None:
            raise ConflictError(f"Run {result.id} is {result.status}. Only a paused run can be stepped.")
        if until < result.pause_at:
            raise ConflictError(f"Run {result.id} is at round {result.pause_at} already, and cannot go back.")
        if until > result.pause_at:
            self._pause_at(result, until)
        return result

    def resume(self, result: R, time: float, operator: str | None, max_rounds: int | None = None) -> R:
        """Go on with a run that is paused or has ended early, perhaps with a new limit on its rounds."""
        is_paused = result.pause_at is not None and not result.finished
        if not (is_paused or result.status in RESUMABLE):
            raise ConflictError(
                f"Run {result.id} is {result.status}. Only a paused, failed or cancelled run can be resumed, or one "
                "that has run out of rounds."
            )
        if (max_rounds or result.status == "round_limit") and (max_rounds or 0) <= result.rounds:
            raise ConflictError(f"Run {result.id} is at round {result.rounds}. To go on, give a greater max_rounds.")
        settings = result.settings.model_copy(update={"max_rounds": max_rounds or result.settings.max_rounds})
        history = [*result.history, Action(time=time, operator=operator, action="resume")]
        if not is_paused:
            kept = {name: value for name, value in result if name in _KEPT_ON_RESUMING}
            return self._enqueue(self.analyses.result(**kept, settings=settings, history=history))
        # The sites judge a run by its settings and its operator, and so must open it again if either changes.
        is_same = settings == result.settings and operator == result.owner
        result.settings = settings
        result.history = history
        run = self._of(result)
        if run and not is_same:
            run.plan = self.plan(settings, result.dropped_edges, result.lost_agents)
            run.pause_at(None)
            self._begin_attempt(run)
        self._pause_at(result, None)
        return result

    def _of(self, result: R) -> Running[R] | None:
        return self._running if self._running and self._running.result is result else None

    def _pause_at(self, result: R, round: int | None) -> None:
        """Move or remove a run's pause, and wake the run if it was resting."""
        result.pause_at = round
        run = self._of(result)
        was_resting = result.status == "paused"
        if run:
            run.pause_at(round)
            if run.is_paused:
                run.restart_clock(self._now_s)
            run.is_paused = False
        self._progress_log.save(result)
        if run and was_resting:
            self._next_step(run, {})

    def take_up(self, unfinished: list[R], time: float = 0.0) -> None:
        """Go on with the runs that an earlier process left, but cancel those of an operator who has been removed."""
        for result in sorted(unfinished, key=lambda result: result.status != "paused"):
            if result.owner and result.owner not in self.operator_keys:
                result.history = [*result.history, Action(time=time, operator=None, action="cancel")]
                reason = f"Cancelled, as the operator {quoted(result.owner)} was removed."
                self._end(result, "cancelled", f"{reason} Another can resume it.")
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
        if ahead.status == "paused":
            stall = f", which is paused at round {ahead.rounds}"
        queued = [run for run in self.runs.values() if not run.finished and run is not ahead]
        for between, result in enumerate(queued):
            others = f", and behind {between} more" if between else ""
            result.message = f"Queued behind run {ahead.id}{whose}{stall}{others}."

    def cancel(self, result: R, time: float, operator: str | None) -> R:
        _check_not_finished(result)
        result.history = [*result.history, Action(time=time, operator=operator, action="cancel")]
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
                    run.pace.latency_s = min(run.pace.latency_s, now_s - run.ordered_s)
                    self._next_step(run, {name: run.answers[name] for name in run.plan.positions})

    def _next_step(self, run: Running[R], answers: Answers) -> None:
        assert run.steps is not None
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
        if run is None or run.result.status == "paused" or (run.steps and run.steps.is_computing):
            return
        stall = run.update_status(self.agents, now_s)
        self._explain_queue()
        if stall and stall.overdue and not run.is_paused:
            self._stop_waiting(run.result, stall)

    def _stop_waiting(self, result: R, stall: Stall) -> None:
        """Go on without the edges or agents that hold a run up, if that may be done, or else fail it."""
        if stall.edges and self.drop_edges(stall.edges):
            return
        message = f"{stall.message} Then resume run {result.id}, or start one that leaves agents out with --exclude."
        if stall.away and result.settings.on_loss == "continue":
            try:
                self.leave_out(stall.away)
                return
            except AbnetError as error:
                message += f" The others cannot go on alone: {error}"
        self._fail(result, "network", message)

    def leave_out(self, names: Sequence[str]) -> None:
        """Begin the run again without these agents, or raise the reason why the others would not do.

        Nothing is kept, since even the columns' levels and scales depended on who took part.
        """
        run = self._running
        assert run is not None
        result = run.result
        lost = [name for name in self.graph.names if name in {*result.lost_agents, *names}]
        run.plan = self.plan(result.settings, result.dropped_edges, lost)
        if run.steps:
            run.steps.abandon()
        log.warning("Run %s goes on without %s.", result.id, agents_named(names))
        run.start_afresh(lost)
        self._progress_log.record(result, None, np.empty(0))
        self._begin_attempt(run)

    def drop_edges(self, edges: Sequence[tuple[str, str]]) -> bool:
        """Go on without these edges, in a new attempt. Return False if the rest of the graph would not do."""
        run = self._running
        assert run is not None
        try:
            dropped = sorted({*run.result.dropped_edges, *edges})
            run.plan = self.plan(run.result.settings, dropped, run.result.lost_agents)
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
            plan = self.plan(result.settings, result.dropped_edges, result.lost_agents)
        except AbnetError as error:
            self._fail(result, error.cause, str(error))
            return
        if list(plan.graph.names) != [agent.name for agent in result.agents]:
            self._fail(result, "input", "The network's agents have changed since this run began. Start a new run.")
            return
        deadline_s = result.settings.deadline_s or self.deadline_s
        deadlines = Deadlines(deadline_s, self.compute_deadline_s, self._now_s, self._now_s)
        pace = Pace(lambda: self._now_s, self.stretch_s, result.pause_at)
        is_paused = result.status == "paused"
        self._running = Running(result, plan, deadlines, CostMeter(result.cost), pace, result.seconds, is_paused)
        result.message = "Waiting for the agents."
        asker = f", for operator {quoted(result.owner)}" if result.owner else ""
        log.info("Run %s starts: %s on %d agents%s.", result.id, result.algorithm, len(plan.positions), asker)
        self._begin_attempt(self._running)

    def _begin_attempt(self, run: Running[R]) -> None:
        if run.steps:
            run.steps.abandon()
        if run.result.status == "paused":
            run.restart_clock(self._now_s)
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
            return run_attempt(
                draft, run.plan, progress_log, run.pace, self.identities, operator_key, conduct, self._entropy
            )

        run.steps = Steps(run.result, self._progress_log, start)
        run.steps.take(None, compute_at_once, partial(self._advance, run))

    def _advance(self, run: Running[R], step: Step) -> None:
        result = run.result
        result.pause_at = run.pace.pause_at  # It may have moved while the step was worked out.
        if isinstance(step, StopIteration):
            self._finish(result, result.status, result.message)
        elif isinstance(step, AbnetError):
            self._fail(result, step.cause, str(step))
        elif isinstance(step, Exception):
            # One run's surprise, such as a user's method that raises, must not take the network down.
            log.info("Run %s failed in the coordinator.", result.id, exc_info=step)
            self._fail(result, "objective", f"Steering {result.algorithm} raised {type(step).__name__}: {step}")
        elif not isinstance(step, Hold):
            run.give_order(step, self._now_s)
            self.version += 1
        elif run.pace.is_paused_at(step.round):
            run.pause(step.round, self._now_s)
            self._explain_queue()
            self._save_pause(result)
            self.version += 1
        else:
            self._next_step(run, {})

    def _save_pause(self, result: R) -> None:
        try:
            self._progress_log.save(result)
        except StorageError as error:
            self._fail(result, error.cause, str(error))

    def _fail(self, result: R, cause: Cause, message: str) -> None:
        result.cause = cause
        self._finish(result, "failed", message)

    def _finish(self, result: R, status: Status, message: str) -> None:
        self._end(result, status, message)
        self.version += 1
        self._start_next()

    def _end(self, result: R, status: Status, message: str) -> None:
        run = self._of(result)
        if run:
            run.count_up(self._now_s)
            self._running = None
            if run.steps:
                run.steps.abandon()
        result.status = status
        result.message = message
        result.pause_at = None
        result.stage = None
        if result.lost_agents:
            fact = f"This run leaves out {agents_named(result.lost_agents)}, after a silence longer than the deadline."
            result.warn(fact)
            if status == "failed":
                result.message = f"{message}\n{fact}"
        if result.cause != "network":
            result.waiting_for = []
        residual = "" if result.residual is None else f" The residual is {result.residual:.1e}."
        log.info("Run %s ended as %s. %s%s", result.id, status, message, residual)
        try:
            self._progress_log.save(result)
            self.runs.pop(result.id, None)
        except StorageError as error:
            log.error("%s", error)
            result.warnings = [*result.warnings, f"This result is not saved. {error}"]


def _check_not_finished(result: RunResult) -> None:
    if result.finished:
        raise ConflictError(f"Run {result.id} has already ended as {result.status}.")
