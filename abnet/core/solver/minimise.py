"""Solving a problem that is set up: by rounds among the agents, from the last checkpoint if there is one."""

from dataclasses import replace

import numpy as np

from abnet.base import limits
from abnet.base.errors import listed
from abnet.core.methods.newton import NEWTON
from abnet.core.protocol.messages import Begin
from abnet.core.solver.control.controller import Controller
from abnet.core.solver.newton.steps import NewtonRun
from abnet.core.solver.problem import Problem
from abnet.core.solver.progress_log import Snapshot
from abnet.core.solver.queries import Exchange, run_rounds
from abnet.core.solver.rounds import Ending
from abnet.core.solver.run import Run
from abnet.stats.fitting.profile_likelihood import best_start
from abnet.stats.fitting.setup import warm_started
from abnet.stats.results.result import Result

_ROUGH_TOL = 1e-2
"""The plain model is only where the search for the spread starts."""


def solve(run: Run, problem: Problem) -> Exchange[None]:
    """Solve the problem by the run's method, and fill in the run's result."""
    if problem.holds_variance:
        yield from _solve_with_variance(run, problem)
    else:
        yield from _solve_convex(run, problem)


def _solve_with_variance(run: Run, problem: Problem) -> Exchange[None]:
    """Fit the plain model roughly, find the best spread roughly, and then fit all the parameters from there."""
    assert problem.model is not None
    result = run.result
    plain = run.inner()
    yield from _solve_convex(plain, replace(problem, settings=problem.settings.model_copy(update={"tol": _ROUGH_TOL})))
    if plain.estimate is None:
        result.status = plain.result.status
        result.message = plain.result.message
        return
    free = yield from warm_started(replace(problem, holds_variance=False), plain.estimate)
    start = yield from best_start(free, plain.estimate)
    if start is None:
        _end_without_optimum(result, problem.model.endless_variance())
        return
    if not start[-1]:
        is_answer, words = problem.model.without_variance()
        # Within an analysis only a fit's predictions count, and those have a limit even if its parameters have none.
        if not (is_answer or run.is_inner):
            _end_without_optimum(result, words)
            return
        result.warn(words)
    near = yield from warm_started(free, start) if start[-1] else warm_started(problem, plain.estimate)
    yield from _solve_convex(run, near)


def _end_without_optimum(result: Result, reason: str) -> None:
    result.status = "no_finite_optimum"
    result.message = f"There is no finite optimum, as {reason}"


def _solve_convex(run: Run, problem: Problem) -> Exchange[None]:
    if problem.penalty:
        run.plan.check_takes_penalty()
    if run.plan.method is NEWTON:
        yield from NewtonRun(run, problem).solve()
    else:
        yield from _run_rounds(run, problem)


def _run_rounds(run: Run, problem: Problem) -> Exchange[None]:
    result = run.result
    controller = Controller(run.plan, problem)
    snapshot = _resumable(run)
    if snapshot:
        yield from _resume(run, problem, controller, snapshot)
        factor_sent = None
    else:
        snapshot = yield from _begin(run, problem, controller)
        factor_sent = snapshot.state.curvature.factor
    state = snapshot.state
    ending = Ending(run, problem, controller, state)
    while not result.finished:
        grant = controller.grant(state)
        grant.save &= not run.is_inner
        if state.curvature.factor is factor_sent:
            grant.factor = None
        factor_sent = state.curvature.factor
        result.step_size = grant.step_size
        progress = yield from run_rounds(problem, grant, state.round, run.plan.window)
        decision = controller.decide(state, progress)
        result.rounds = state.round
        result.accuracy = state.accuracy.error
        result.residual = state.residual
        if decision == "go on":
            yield from controller.learn(state)
        yield from ending.consider(decision)
        run.progress_log.record(result, snapshot if grant.save else None, progress.residuals)


def _begin(run: Run, problem: Problem, controller: Controller) -> Exchange[Snapshot]:
    is_shifted = problem.settings.precondition == "auto"
    state, residuals = yield from controller.begin(problem.start.gradient if is_shifted else None, run.step)
    run.step = state.step.model_copy()
    fingerprints = {name: profile.fingerprint for name, profile in run.profiles.items()}
    snapshot = Snapshot(
        fingerprints=fingerprints, is_shifted=is_shifted, dropped_edges=run.result.dropped_edges, state=state
    )
    run.result.rounds = 0
    run.progress_log.record(run.result, snapshot, residuals)
    return snapshot


def _resume(run: Run, problem: Problem, controller: Controller, snapshot: Snapshot) -> Exchange[None]:
    result = run.result
    result.rounds = snapshot.state.round
    if snapshot.dropped_edges != result.dropped_edges:
        snapshot.dropped_edges = result.dropped_edges
        controller.adapt(snapshot.state)
        # Later snapshots belong to the other graph, and must go before any agent writes over their checkpoints.
        run.progress_log.record(result, snapshot, np.empty(0))
    total_gradient = problem.start.gradient if snapshot.is_shifted else None
    yield Begin(round=snapshot.state.round, total_gradient=total_gradient, penalty=problem.penalty)


def _resumable(run: Run) -> Snapshot | None:
    """Return the last decision that every agent has a checkpoint for, or None to start from round 0."""
    result = run.result
    usable = [
        snapshot
        for snapshot in run.progress_log.snapshots(result.id)
        if 0 < snapshot.state.round < snapshot.state.until
        and (run.plan.method.time_varying or snapshot.dropped_edges == result.dropped_edges)
    ]
    usable.sort(key=lambda snapshot: -snapshot.state.round)

    def lacking(snapshot: Snapshot) -> list[str]:
        return [name for name, rounds in run.checkpoints.items() if snapshot.state.round not in rounds]

    found = next((snapshot for snapshot in usable if not lacking(snapshot)), None)
    if usable and lacking(usable[0]):
        result.warn(
            f"The checkpoint of round {usable[0].state.round} is lost or damaged at agent "
            f"{listed(lacking(usable[0]))}, so the run went back to round {found.state.round if found else 0}."
        )
        del result.warnings[: -limits.ATTEMPTS]
    return found.copied() if found else None
