"""Minimising a problem that is set up. `_grant_rounds` is the coordinator's loop around AB and its peers."""

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.core.methods.newton import NEWTON, TREE
from abnet.core.protocol.messages import Adopt, Begin
from abnet.core.solver.control.controller import Controller
from abnet.core.solver.interval import run_interval
from abnet.core.solver.newton.at_coordinator import solve_at_coordinator
from abnet.core.solver.outcome import Outcome
from abnet.core.solver.problem import Problem
from abnet.core.solver.progress_log import Snapshot
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Run
from abnet.core.solver.stopping import Handover, Stopping
from abnet.core.solver.tracing import traced
from abnet.core.solver.trees import by_trees, solve_at_lead


def minimise(run: Run, problem: Problem) -> Exchange[Outcome]:
    """Minimise the problem by the run's method. The run's result shows the progress, and the caller writes its end."""
    if problem.penalty:
        run.plan.check_takes_penalty()
    minimisation = _by_method(run, problem)
    return traced(run, problem, minimisation) if run.is_traced else minimisation


def _by_method(run: Run, problem: Problem) -> Exchange[Outcome]:
    method = run.plan.method
    if method is NEWTON:
        outcome = yield from solve_at_coordinator(run, problem)
    elif method is TREE:
        outcome = yield from solve_at_lead(run, problem)
    else:
        outcome = yield from _grant_rounds(run, problem)
    if outcome.escape is not None:
        return outcome._replace(message=problem.why_unbounded(outcome.escape))
    if outcome.estimate and outcome.status == "converged" and not run.is_inner:
        if outcome.method == NEWTON.name:
            yield from _adopt(run, outcome.estimate.point)
        elif outcome.method == TREE.name:
            yield from by_trees(run.plan, _adopt(run, outcome.estimate.point))
    return outcome


def _adopt(run: Run, answer: Array) -> Exchange[None]:
    yield Adopt(round=run.result.rounds, point=answer)


def _grant_rounds(run: Run, problem: Problem) -> Exchange[Outcome]:
    """Grant some rounds, look at what they gave, and go on until there is an outcome."""
    result = run.result
    controller = Controller(run.plan, problem)
    snapshot = _resumable(run)
    if snapshot:
        yield from _resume(run, problem, controller, snapshot)
        factor_sent = None
    else:
        snapshot, first_residuals = yield from _begin(run, problem, controller)
        ending = yield from Stopping(run, problem, controller, snapshot.state).before_first_round()
        if isinstance(ending, Handover):
            return (yield from _take_over(run, problem, ending.point, first_residuals))
        if ending:
            return ending
        factor_sent = snapshot.state.curvature.factor
    state = snapshot.state
    stopping = Stopping(run, problem, controller, state)
    while True:
        grant = controller.grant(state)
        grant.save &= not run.is_inner
        if state.curvature.factor is factor_sent:
            grant.factor = None
        factor_sent = state.curvature.factor
        result.step_size = grant.step_size
        result.momentum = (grant.momentum or [0.0])[0] if run.plan.method.takes_momentum else None
        progress, last_stretch = yield from run_interval(run, problem, grant, snapshot)
        decision = controller.decide(state, progress)
        result.rounds = state.round
        result.accuracy = state.accuracy.error
        result.residual = state.residual
        ending = yield from stopping.after(decision)
        run.progress_log.record(result, snapshot if grant.save and not ending else None, last_stretch)
        if isinstance(ending, Handover):
            return (yield from _take_over(run, problem, ending.point, progress.residuals))
        if ending:
            return ending


def _take_over(run: Run, problem: Problem, point: Array, residuals: Array) -> Exchange[Outcome]:
    """Let the trees go on from where AB has got to. After a crash, AB's last checkpoint leads here again."""
    return solve_at_lead(run, problem, point, residuals[-1])


def _begin(run: Run, problem: Problem, controller: Controller) -> Exchange[tuple[Snapshot, Array]]:
    is_shifted = problem.settings.precondition == "auto"
    state, residuals = yield from controller.begin(
        problem.start.gradient if is_shifted else None, run.step, run.is_traced
    )
    run.step = state.step.model_copy()
    fingerprints = {name: profile.fingerprint for name, profile in run.profiles.items()}
    snapshot = Snapshot(
        fingerprints=fingerprints, is_shifted=is_shifted, dropped_edges=run.result.dropped_edges, state=state
    )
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
    yield Begin(round=snapshot.round, total_gradient=total_gradient, penalty=problem.penalty, is_traced=run.is_traced)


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
