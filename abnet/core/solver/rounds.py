"""The coordinator's loop around AB and its peers: it grants some rounds, checks what they gave, and goes on."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed
from abnet.core.graphs.weights import check_mixes, roots
from abnet.core.methods import BUILT_IN, check_time_varying
from abnet.core.methods.base import Method
from abnet.core.protocol.messages import Begin, Grant
from abnet.core.protocol.outcome import Outcome
from abnet.core.result import SERIES
from abnet.core.settings import RunSettings
from abnet.core.solver.control.controller import Controller
from abnet.core.solver.control.schedule import Allowance
from abnet.core.solver.plan import Plan, Solver
from abnet.core.solver.problem import Problem
from abnet.core.solver.progress_log import Snapshot
from abnet.core.solver.queries import Answers, Exchange, Progress, curvature_ranges, mean_residuals, totals_of
from abnet.core.solver.run import Run
from abnet.core.solver.stopping import Stopping


@dataclass(frozen=True)
class InRounds(Solver):
    """Every agent runs a method's update in each round."""

    method: Method
    sends_estimates = True
    follows_moving_objectives = True

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.method.name

    def check_settings(self, settings: RunSettings, agents: int) -> None:
        method = self.method
        steps = settings.step_size
        if settings.schedule:
            check_time_varying(method)
        if settings.momentum is not None and not method.takes_momentum:
            raise InputError(f"{method.name} takes no --momentum. abm and abn do.")
        if isinstance(steps, list) and not method.step_per_agent:
            able = listed(name for name, other in BUILT_IN.items() if other.step_per_agent)
            raise InputError(f"{method.name} takes one step for all agents. {able} take a step for each.")
        if isinstance(steps, list) and len(steps) != agents:
            raise InputError(f"There are {agents} agents, but {len(steps)} steps.")
        if settings.starts and len(settings.starts) != agents:
            raise InputError(f"There are {agents} agents, but --starts has a first x for {len(settings.starts)}.")

    def check_plan(self, plan: Plan) -> None:
        """Refuse zeros, in the weights or among the steps, with which the method cannot converge."""
        names = plan.graph.names
        common = check_mixes(plan.weights, plan.graph, self.name, self.method.takes_trees)
        if isinstance(plan.step_size, list) and not any(plan.step_size[i] for i in common):
            where = "" if len(common) == len(names) else f" at a root, such as {names[min(common)]},"
            raise InputError(f"Some step{where} must be above 0.")
        if plan.settings.schedule and not all(np.diag(matrix).all() for matrix in plan.weights):
            raise InputError(
                "With --link-uptime every agent needs a weight of its own, for rounds in which no edge is up."
            )

    def check_takes_penalty(self, plan: Plan) -> None:
        if not self.method.takes_penalty:
            raise InputError(f"{self.name} takes no --l1 and no bounds. Use ab, tree or newton.")
        if plan.settings.schedule:
            raise InputError("With --link-uptime, --l1 and bounds need --algorithm tree, or links that stay up.")
        if len(roots(plan.weights.B.T)) < len(plan.positions) or not np.all(plan.settings.step_size or 1):
            raise InputError("--l1 and bounds need every agent to take steps: none of 0, and a strongly connected B.")

    def solve(self, run: Run, problem: Problem, start: Array | None = None) -> Exchange[Outcome]:
        return grant_rounds(run, problem, Allowance())


def grant_rounds(run: Run, problem: Problem, allowance: Allowance) -> Exchange[Outcome]:
    """Grant some rounds, check what they gave, and go on until there is an outcome or the allowance is spent."""
    result = run.result
    controller = Controller(run.plan, problem, allowance)
    snapshot = _resumable(run) if run.keeps_checkpoints else None
    if snapshot:
        yield from _resume(run, problem, controller, snapshot)
        factor_sent = None
    else:
        snapshot, first_residuals = yield from _begin(run, problem, controller)
        run.last_residuals = first_residuals[-1]
        ending = yield from Stopping(run, problem, controller, snapshot.state).before_first_round()
        if ending:
            return ending
        factor_sent = snapshot.state.curvature.factor
    state = snapshot.state
    stopping = Stopping(run, problem, controller, state)
    while True:
        grant = controller.grant(state)
        grant.save &= run.keeps_checkpoints
        if state.curvature.factor is factor_sent:
            grant.factor = None
        factor_sent = state.curvature.factor
        result.step_size = grant.step_size
        result.momentum = (grant.momentum or [0.0])[0] if run.plan.method.takes_momentum else None
        progress, last_batch = yield from _run_interval(run, problem, grant, snapshot)
        run.last_residuals = progress.residuals[-1]
        decision = controller.decide(state, progress)
        result.rounds = state.round
        result.accuracy = state.accuracy.error
        result.residual = state.residual
        ending = yield from stopping.after(decision)
        run.progress_log.record(result, snapshot if grant.save and not ending else None, last_batch)
        if ending:
            return ending._replace(is_saved=run.keeps_checkpoints)


def _begin(run: Run, problem: Problem, controller: Controller) -> Exchange[tuple[Snapshot, Array]]:
    is_shifted = problem.settings.precondition == "auto" or run.is_later_stage
    problem.settings.check_starts(len(problem.origin))
    order = Begin(
        round=run.first_round,
        is_from_own_start=bool(run.plan.starts) and not run.is_later_stage,
        total_gradient=problem.start.gradient if is_shifted else None,
        penalty=problem.penalty,
        is_traced=run.is_traced,
    )
    state, residuals = yield from controller.begin(order, run.step)
    run.step = state.step.model_copy()
    fingerprints = {name: profile.fingerprint for name, profile in run.profiles.items()}
    snapshot = Snapshot(
        fingerprints=fingerprints, is_shifted=is_shifted, dropped_edges=run.result.dropped_edges, state=state
    )
    if not run.is_later_stage:
        run.result.rounds = 0
        run.progress_log.record(run.result, snapshot, residuals)
    return snapshot, residuals


def _resume(run: Run, problem: Problem, controller: Controller, snapshot: Snapshot) -> Exchange[None]:
    result = run.result
    result.rounds = snapshot.round
    snapshot.state.until = min(snapshot.state.until, problem.settings.max_rounds)
    if snapshot.dropped_edges != result.dropped_edges:
        snapshot.dropped_edges = result.dropped_edges
        controller.adapt(snapshot.state)
        # Later snapshots belong to the other graph, and must go before any agent writes over their checkpoints.
        run.progress_log.record(result, snapshot, np.empty(0))
    total_gradient = problem.start.gradient if snapshot.is_shifted else None
    yield Begin(
        round=snapshot.round,
        is_resumed=True,
        total_gradient=total_gradient,
        penalty=problem.penalty,
        is_traced=run.is_traced,
    )


def _resumable(run: Run) -> Snapshot | None:
    """Return the last snapshot that every agent has a checkpoint for, or None to start from round 0.

    The round of a pause is always run again, since a checkpoint does not hold the messages that the agents show.
    """
    result = run.result
    usable = [
        snapshot
        for snapshot in run.progress_log.snapshots(result.id)
        if 0 < snapshot.round < min(snapshot.state.until, run.plan.settings.max_rounds)
        and not run.pace.is_paused_at(snapshot.round)
        and (run.plan.method.time_varying or snapshot.dropped_edges == result.dropped_edges)
    ]
    usable.sort(key=lambda snapshot: -snapshot.round)

    def lacking(snapshot: Snapshot) -> list[str]:
        return [name for name, rounds in run.checkpoints.items() if snapshot.round not in rounds]

    found = next((snapshot for snapshot in usable if not lacking(snapshot)), None)
    if usable and lacking(usable[0]):
        result.warn(
            f"The checkpoint of round {usable[0].round} is lost or damaged at agent "
            f"{listed(lacking(usable[0]))}, so the run went back to round {found.round if found else 0}."
        )
        del result.warnings[: -limits.ATTEMPTS]
    return found.copied() if found else None


class _Interval(NamedTuple):
    progress: Progress
    last_batch: Array
    """The residuals that are not recorded yet."""


def _run_interval(run: Run, problem: Problem, grant: Grant, snapshot: Snapshot) -> Exchange[_Interval]:
    """Carry out a grant, from where the snapshot is. All but the last batch are recorded here."""
    may_save = run.keeps_checkpoints
    if snapshot.since_decision is not None:  # The agents have done these two already.
        grant = grant.model_copy(update={"last_good": None, "spectrum": None})
    first_order = grant
    while True:
        start = snapshot.round
        end = yield from run.pace.begin_batch(start, grant.until)
        last_order = grant if end == grant.until else Grant(until=end, save=may_save)
        answers, batch = yield from _run_batch(first_order, last_order, start, run.plan.window, snapshot)
        run.pace.end_batch(end - start)
        overflowed = any(answer.overflowed for answer in answers.values())
        earlier = np.empty((0, len(SERIES))) if snapshot.since_decision is None else snapshot.since_decision
        residuals = np.concatenate([earlier, batch])
        if end == grant.until:
            break
        may_save &= not overflowed  # A checkpoint does not hold that.
        snapshot.since_decision = residuals
        run.result.rounds = end
        run.progress_log.record(run.result, snapshot if may_save else None, batch)
        first_order = Grant(until=end)
    ranges = snapshot.curvature_ranges
    snapshot.since_decision = None
    snapshot.curvature_ranges = None
    layout = problem.layout(grant.curvature)._replace(has_point=True)
    totals = (yield from totals_of(answers, layout)) if grant.measure else None
    return _Interval(Progress(residuals, overflowed, totals, ranges), batch)


def _run_batch(
    opening: Grant, closing: Grant, round: int, window: int | None, snapshot: Snapshot
) -> Exchange[tuple[Answers, Array]]:
    """Run `window` rounds at a time. The first order begins as `opening` does, and the last ends as `closing` does."""
    ends = [*range(round + window, closing.until, window), closing.until] if window else [closing.until]
    residuals: list[Array] = []
    for end in ends:
        order = Grant(until=end) if residuals else opening
        ending = closing if end == closing.until else Grant(until=end)
        answers = yield order.model_copy(
            update={"until": end, "save": ending.save, "measure": ending.measure, "curvature": ending.curvature}
        )
        if order.spectrum:
            snapshot.curvature_ranges = curvature_ranges(answers)
        residuals.append(mean_residuals(answers, end - round))
        round = end
    return answers, np.concatenate(residuals)
