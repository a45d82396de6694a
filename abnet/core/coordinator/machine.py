"""The coordinator: it queues runs, hands out one order at a time, and begins a new attempt after any crash."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Generic

import numpy as np

from abnet.base import limits
from abnet.base.errors import AbnetError, Cause, ConflictError, InputError, StorageError, agents_named, quoted
from abnet.core.coordinator.attempt import Compute, DraftedAttempt, NextOrder, compute_at_once, run_attempt
from abnet.core.coordinator.life import Life
from abnet.core.coordinator.running import AgentHealth, CostMeter, Deadlines, Running, Stall
from abnet.core.graphs.graph import Graph
from abnet.core.methods import Methods
from abnet.core.protocol.frames import ATTEMPT_BYTES
from abnet.core.protocol.messages import Order, Reply, Report
from abnet.core.result import HANDING_OUT, Action, AgentRows, RunResult, Status
from abnet.core.settings import RunSettings
from abnet.core.solver.minimise import make_plan
from abnet.core.solver.plan import Plan
from abnet.core.solver.progress_log import ProgressLog
from abnet.core.solver.queries import Answers, Exchange, Hold
from abnet.core.solver.run import Analyses, Pace, R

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
        self.methods = methods
        self.analyses = analyses
        self._progress_log = progress_log
        self._entropy = entropy
        self.deadline_s = deadline_s
        self.compute_deadline_s = compute_deadline_s
        self.agents = {name: AgentHealth.among(len(graph.names)) for name in graph.names}
        self.identities: Mapping[str, str] = {}
        """The agents', as this coordinator's copy of network.toml has them."""
        self.operator_keys: Mapping[str, str] = {}
        """For each operator, a name for its token that a site can compare."""
        self.runs: dict[str, R] = {}
        """The runs that are not finished, oldest first, and any whose end could not be saved."""
        self._lives: dict[str, Life] = {}
        """Of those runs."""
        self.compute: Compute = compute_at_once
        self.batch_s = math.inf
        """About how long the agents run before they report, and so how long a pause may take."""
        self.version = 0
        """Rises whenever there is something new to tell the agents."""
        self._running: Running[R] | None = None
        self._now_s = 0.0

    @property
    def attempt(self) -> str | None:
        return self._running.attempt if self._running else None

    def plan(self, settings: RunSettings, dropped: Collection[tuple[str, str]] = (), lost: Sequence[str] = ()) -> Plan:
        return make_plan(self.graph, settings, self.methods, dropped, lost)

    def submit(
        self, settings: RunSettings, submitted: float | None = None, id: str | None = None, operator: str | None = None
    ) -> R:
        """Queue a run, once its settings are known to suit the network."""
        agents = [AgentRows(name=name) for name in self.plan(settings).graph.names]
        id = id or self._entropy(6).hex()
        result = self.analyses.result(id=id, algorithm=settings.algorithm, settings=settings, agents=agents)
        result.submitted = submitted
        result.operator = operator
        history = (Action(time=submitted or 0.0, operator=operator, action="submit"),) if operator else ()
        return self._enqueue(result, Life(id, pause_at=0 if settings.paused else None, history=history))

    def pause(self, result: R, time: float, operator: str | None) -> R:
        """Have a run stop once its agents have finished their batch. One that is queued stops when it begins."""
        if not result.settings.is_single_fit:
            raise ConflictError(f"Only a single fit can be paused, but run {result.id} is {result.settings.title}.")
        action = Action(time=time, operator=operator, action="pause")
        return self._steer(result, self._life(result).paused(action, result.rounds), result.settings)

    def step(self, result: R, until: int, time: float, operator: str | None) -> R:
        """Let a paused run go on to a round, and pause there."""
        action = Action(time=time, operator=operator, action="step")
        return self._steer(result, self._life(result).stepped(action, until), result.settings)

    def resume(self, result: R, time: float, operator: str | None, max_rounds: int | None = None) -> R:
        """Go on with a run that is paused or has ended early, perhaps with a new limit on its rounds."""
        life = self._life(result).resumed(Action(time=time, operator=operator, action="resume"))
        if (max_rounds or result.status == "round_limit") and (max_rounds or 0) <= result.rounds:
            raise ConflictError(f"Run {result.id} is at round {result.rounds}. To go on, give a greater max_rounds.")
        settings = result.settings.model_copy(update={"max_rounds": max_rounds or result.settings.max_rounds})
        if not result.finished:
            return self._steer(result, life, settings)
        kept = {name: value for name, value in result if name in _KEPT_ON_RESUMING}
        return self._enqueue(self.analyses.result(**kept, settings=settings), life)

    def cancel(self, result: R, time: float, operator: str | None) -> R:
        life = self._life(result).cancelled(Action(time=time, operator=operator, action="cancel"))
        who = f"operator {quoted(operator)}" if operator else "the operator"
        self._end(result, life, f"Cancelled by {who}. It can be resumed.")
        self._start_next()
        return result

    def _of(self, result: R) -> Running[R] | None:
        return self._running if self._running and self._running.result is result else None

    def _life(self, result: R) -> Life:
        return self._lives.get(result.id) or Life.of(result)

    def _take_up_life(self, result: R, life: Life) -> None:
        """Make this the run's life. Nothing else writes its status, its pause or its history."""
        run = self._of(result)
        was = self._life(result)
        if run and was.is_held and life.state in ("running", "replaying") and life.state != was.state:
            run.restart_clock(self._now_s)
            result.message = "Running."
        self._lives[result.id] = life
        life.show_in(result)

    def _steer(self, result: R, life: Life, settings: RunSettings) -> R:
        """Carry out an operator's action on a run that has not ended, once that is saved."""
        steered = result.model_copy(update={"settings": settings})
        life.show_in(steered)
        self._progress_log.save(steered)
        # The sites judge a run by its settings and its operator, and so must open it again if either changes.
        is_same = settings == result.settings and steered.owner == result.owner
        wakes = self._life(result).state == "paused" and life.state != "paused"
        result.settings = settings
        self._take_up_life(result, life)
        run = self._of(result)
        if run and not is_same:
            run.plan = self.plan(settings, result.dropped_edges, result.lost_agents)
            self._begin_attempt(run)
        elif run and wakes:
            self._next_step(run, {})
        return result

    def take_up(self, unfinished: list[R], time: float = 0.0) -> None:
        """Go on with the runs that an earlier process left, but cancel those of an operator who has been removed."""
        for result in sorted(unfinished, key=lambda result: result.status != "paused"):
            life = Life.of(result)
            if result.owner and result.owner not in self.operator_keys:
                reason = f"Cancelled, as the operator {quoted(result.owner)} was removed. Another can resume it."
                self._end(result, life.cancelled(Action(time=time, operator=None, action="cancel")), reason)
            else:
                self.runs[result.id] = result
                self._lives[result.id] = life
        self._start_next()

    def _enqueue(self, result: R, life: Life) -> R:
        if sum(not run.finished for run in self.runs.values()) >= limits.QUEUED_RUNS:
            raise ConflictError(f"{limits.QUEUED_RUNS} runs are waiting already, which is the limit. Cancel some.")
        life.show_in(result)
        result.message = "Queued behind another run."
        self._progress_log.save(result)
        self.runs[result.id] = result
        self._lives[result.id] = life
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

    def hear(self, name: str, report: Report, now_s: float) -> None:
        """Take an agent's report, and go on to the next order once every agent has answered."""
        self._now_s = now_s
        health = self.agents[name]
        last = health.report
        if last and last.boot == report.boot and last.number >= report.number:
            return
        health.report = report
        health.heard_s = now_s
        health.refusal = ""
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
        assert run.exchange is not None
        run.exchange.take(answers, self.compute, partial(self._advance, run))

    def count_bytes(self, count: int) -> None:
        """Charge the running run with a message to or from the coordinator."""
        if self._running:
            self._running.meter.hub_bytes += count

    def note_refusal(self, name: str, reason: str) -> None:
        """Remember why an agent was turned away. The reason is shown only for as long as that agent is silent."""
        health = self.agents[name]
        if health.refusal != reason and not health.is_up(self._now_s):
            log.warning("%s", reason)
            health.refusal = reason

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
        if run is None or run.result.status == "paused" or (run.exchange and run.exchange.is_computing):
            return
        stall = run.update_status(self.agents, now_s)
        self._explain_queue()
        if stall and stall.overdue and not self._life(run.result).is_held:
            self._stop_waiting(run.result, stall)

    def _stop_waiting(self, result: R, stall: Stall) -> None:
        """Go on without the edges or agents that hold a run up, if that may be done, or else fail it."""
        if stall.edges and self.drop_edges(stall.edges):
            return
        message = f"{stall.message} Then resume run {result.id}, or start one that leaves agents out with --exclude."
        may_go_on = stall.away and result.settings.on_loss == "continue"
        if may_go_on and result.stage == HANDING_OUT:  # Some agents have acted on this answer, so it must stand.
            result.warn(f"The answer may not have reached {agents_named(stall.away)}, as it was away by then.")
            self._finish(result, "converged" if result.settings.tol else "round_limit", "The answer was handed out.")
            return
        if may_go_on:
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
        if run.exchange:
            run.exchange.abandon()
        log.warning("Run %s goes on without %s.", result.id, agents_named(names))
        run.start_afresh(lost)
        try:
            self._progress_log.record(result, None, np.empty(0))
        except StorageError as error:
            self._fail(result, error.cause, str(error))
        else:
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
        pace = Pace(lambda: self._now_s, self.batch_s, lambda: self._life(result).pause_at)
        self._running = Running(result, plan, deadlines, CostMeter(result.cost), pace, result.seconds)
        result.message = "Waiting for the agents."
        asker = f", for operator {quoted(result.owner)}" if result.owner else ""
        log.info("Run %s starts: %s on %d agents%s.", result.id, result.algorithm, len(plan.positions), asker)
        self._begin_attempt(self._running)

    def _begin_attempt(self, run: Running[R]) -> None:
        if run.exchange:
            run.exchange.abandon()
        self._take_up_life(run.result, self._life(run.result).after("begin"))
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

        run.exchange = DraftedAttempt(run.result, self._progress_log, start)
        run.exchange.take(None, compute_at_once, partial(self._advance, run))

    def _advance(self, run: Running[R], step: NextOrder) -> None:
        result = run.result
        assert run.exchange is not None
        if run.exchange.status != "waiting":
            self._take_up_life(result, self._life(result).after("open"))
        if isinstance(step, StopIteration):
            self._finish(result, run.exchange.status, result.message)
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
            self._hold(run, step.round)
        else:
            self._next_step(run, {})

    def _hold(self, run: Running[R], round: int) -> None:
        """Take note that every agent has stopped at this round."""
        result = run.result
        run.count_up(self._now_s)
        run.attempts = 0
        self._take_up_life(result, self._life(result).held_at(round))
        result.rounds = round
        result.waiting_for = []
        result.message = f"Paused at round {round}. Step, resume or cancel run {result.id}."
        self._explain_queue()
        self.version += 1
        try:
            self._progress_log.save(result)
        except StorageError as error:
            self._fail(result, error.cause, str(error))

    def _fail(self, result: R, cause: Cause, message: str) -> None:
        result.cause = cause
        self._finish(result, "failed", message)

    def _finish(self, result: R, status: Status, message: str) -> None:
        self._end(result, self._life(result).ended(status), message)
        self._start_next()

    def _end(self, result: R, life: Life, message: str) -> None:
        status = life.status
        self.version += 1
        run = self._of(result)
        if run:
            run.count_up(self._now_s)
            self._running = None
            if run.exchange:
                run.exchange.abandon()
        self._lives.pop(result.id, None)
        life.show_in(result)
        result.message = message
        result.stage = None
        if result.lost_agents:
            fact = f"This run leaves out {agents_named(result.lost_agents)}, after a silence longer than the deadline."
            result.warn(f"{fact} Any bounds and constraints of theirs are left out too.")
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
