"""The coordinator's side of the trees. It grants the lead its rounds, and hears only their residuals."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import NetworkError
from abnet.core.methods.newton import TREE
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.protocol.lead import Assignment, Solution, TotalsAt
from abnet.core.protocol.messages import Answer, Ask, Carried, Mark, Sweeps, Task
from abnet.core.protocol.totals import Totals
from abnet.core.result import DISTANCE
from abnet.core.settings import RunSettings
from abnet.core.solver.outcome import Estimate, Outcome, at_point
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, next_order, probe
from abnet.core.solver.run import Run

T = TypeVar("T")


def by_trees(plan: Plan, exchange: Exchange[T]) -> Exchange[T]:
    """Carry on an exchange, but let the lead fetch each total that grows with the model, and answer for all."""
    answers = None
    while True:
        try:
            task = next_order(exchange, answers)
        except StopIteration as end:
            value: T = end.value
            return value
        if isinstance(task, Carried) and (task.grows_with_model if isinstance(task, Ask) else True):
            answers = {plan.lead: (yield from _through_lead(plan, Sweeps(task=task)))}
        else:
            answers = yield task


def solve_at_lead(
    run: Run, problem: Problem, point: Array | None = None, residuals: Array | None = None
) -> Exchange[Outcome]:
    """Have the lead solve the problem. It goes on from a point and residuals of AB, if they are given."""
    result = run.result
    plan = run.plan
    result.lead = plan.lead
    if residuals is None:
        result.rounds = run.first_round
        if run.is_watched_at(result.rounds):
            yield Mark(round=result.rounds, is_traced=run.is_traced)
    rounds_seen = result.rounds + 1 if residuals is not None or run.is_later_stage else 0
    assignment: Assignment | None = Assignment(
        trees=plan.trees,
        traits=problem.traits,
        curvature=problem.curvature,
        start=_totals_at(problem.origin, problem.start),
        penalty=problem.penalty,
        has_hessian=problem.has_hessian,
        noise=problem.noise,
        tol=problem.settings.tol,
        round=result.rounds,
        rounds_seen=rounds_seen,
        point=point,
        residuals=residuals,
    )
    solution = None
    while solution is None:
        granted = min(plan.settings.window or limits.GRANT_ROUNDS, limits.GRANT_ROUNDS)
        start = result.rounds
        until = yield from run.pace.begin_stretch(start, min(start + granted, plan.settings.max_rounds))
        answer = yield from _through_lead(plan, Sweeps(until=until, assignment=assignment))
        run.pace.end_stretch(until - start)
        assignment = None
        solution = answer.solution
        if answer.residuals is None or not (solution or rounds_seen + len(answer.residuals) == until + 1):
            raise NetworkError(f"Agent {plan.lead} did not report the residuals of every round.")
        rounds_seen += len(answer.residuals)
        result.rounds = rounds_seen - 1
        if len(answer.residuals) and plan.settings.reference is not None:
            result.residual = answer.residuals[-1, DISTANCE].item()
        run.progress_log.record(result, None, answer.residuals)
    return (yield from by_trees(plan, _outcome_of(problem, solution)))


def _through_lead(plan: Plan, order: Sweeps) -> Exchange[Answer]:
    to_others = Sweeps(until=order.until)
    orders: Mapping[str, Task] = {name: order if name == plan.lead else to_others for name in plan.positions}
    answers = yield orders
    return answers[plan.lead]


def _totals_at(point: Array, totals: Totals) -> TotalsAt:
    return TotalsAt(point=point, gradient=totals.gradient, curvature=totals.curvature, deviance=totals.deviance)


def _totals(sent: TotalsAt) -> Totals:
    return Totals(np.empty(0), sent.gradient, sent.curvature, sent.deviance)


def problem_of(assignment: Assignment, coordinates: Coordinates, settings: RunSettings) -> Problem:
    """Return the lead's copy of the problem."""
    return Problem(
        assignment.traits,
        coordinates,
        assignment.curvature,
        assignment.start.point,
        _totals(assignment.start),
        assignment.penalty,
        assignment.has_hessian,
        noise=assignment.noise,
        settings=settings.model_copy(update={"tol": assignment.tol}),
    )


def solution_of(outcome: Outcome) -> Solution:
    solution = Solution(status=outcome.status, message=outcome.message, accuracy=outcome.accuracy)
    solution.warnings = outcome.warnings
    solution.escape = outcome.escape
    if outcome.estimate:
        point, totals, step = outcome.estimate
        solution.point = point
        solution.totals = _totals_at(point + step, totals)
    return solution


def _outcome_of(problem: Problem, solution: Solution) -> Exchange[Outcome]:
    outcome = Outcome(
        solution.status, solution.message, solution.accuracy, None, TREE.name, solution.warnings, solution.escape
    )
    point = solution.point
    if point is None:
        return outcome
    if solution.totals:
        return outcome._replace(estimate=Estimate(point, _totals(solution.totals), solution.totals.point - point))
    totals, _ = yield from probe(problem, point, None)
    return at_point(problem, outcome, point, totals) if totals else outcome
