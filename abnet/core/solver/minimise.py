"""Minimising a problem that is set up. `_grant_rounds` is the coordinator's loop around AB and its peers."""

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import listed
from abnet.core.methods.base import Method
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
    return as_the_runs_own(run, problem, by_method(run, problem, run.plan.method))


def as_the_runs_own(run: Run, problem: Problem, minimisation: Exchange[Outcome]) -> Exchange[Outcome]:
    """Carry on a minimisation, with any trace of it, and leave its answer with the agents."""
    if problem.penalty:
        run.plan.check_takes_penalty()
    outcome = yield from (traced(run, problem, minimisation) if run.is_traced else minimisation)
    if outcome.escape is not None:
        return outcome._replace(message=problem.why_unbounded(outcome.escape))
    if outcome.status == "converged" and (outcome.accuracy or 0.0) > problem.settings.tol:
        shortfall = (
            f"The relative error is about {outcome.accuracy:.0e}, and cannot reach --tol, as {outcome.why_inexact}."
        )
        outcome = outcome._replace(message=f"{outcome.message} {shortfall}")
    if outcome.estimate and outcome.status == "converged" and not (run.is_inner or outcome.is_saved):
        adoption = _adopt(run, outcome.estimate.point)
        yield from (by_trees(run.plan, adoption) if outcome.method == TREE.name else adoption)
    return outcome


def by_method(run: Run, problem: Problem, method: Method) -> Exchange[Outcome]:
    if method is NEWTON:
        return solve_at_coordinator(run, problem)
    if method is TREE:
        return solve_at_lead(run, problem)
    return _grant_rounds(run, problem)


def _adopt(run: Run, answer: Array) -> Exchange[None]:
    yield Adopt(round=run.result.rounds, point=answer)


def _grant_rounds(run: Run, problem: Problem) -> Exchange[Outcome]:
    """Grant some rounds, look at what they gave, and go on until there is an outcome."""
    result = run.result
    controller = Controller(run.plan, problem)
    snapshot = _resumable(run) if run.keeps_checkpoints else None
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
        grant.save &= run.keeps_checkpoints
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
            return ending._replace(is_saved=run.keeps_checkpoints)


def _take_over(run: Run, problem: Problem, point: Array, residuals: Array) -> Exchange[Outcome]:
    """Let the trees go on from where AB has got to, or the coordinator if a site will follow no lead.

    After a crash, AB's last checkpoint leads here again.
    """
    if all(profile.follows_a_lead for profile in run.profiles.values()):
        return solve_at_lead(run, problem, point, residuals[-1])
    return solve_at_coordinator(run, problem, point)


def _begin(run: Run, problem: Problem, controller: Controller) -> Exchange[tuple[Snapshot, Array]]:
    is_shifted = problem.settings.precondition == "auto" or run.is_later_stage
    order = Begin(
        round=run.first_round,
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
