"""Making the outcome of a minimisation from its last point, and showing that a model has no optimum."""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.protocol.outcome import Estimate, Outcome
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.newton.line_search import Descent
from abnet.core.solver.newton.optimality import Found
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

FLAT = (
    "The objective is flat around the answer, as far as rounding shows, so other points are as good. "
    "A penalty such as --l2 1e-6 would single one out."
)
_TIED = (
    "The columns with non-zero coefficients are collinear, so other answers are as good. Add --l2 to single one out."
)
_PROBES = 80
"""Under separation each step adds about 1 to the log odds, so a proof appears within half as many probes."""
_ARRIVED = 1e-7
"""A Newton step that changes the linear predictor by less has found a finite optimum."""


def diverged(rounds: int, reason: str) -> Outcome:
    return Outcome("diverged", f"Diverged by round {rounds}. {reason}")


def unbounded(problem: Problem) -> Exchange[Outcome | None]:
    """Return the outcome of a model that can be shown to fall for ever, or else None.

    A fading Hessian is only a suspicion: one far outlier looks the same. So Newton's method is followed on the totals
    until it either arrives or finds a proof: a direction along which no row at any site is fitted worse.
    """
    metric = problem.start.curvature / np.diag(problem.start.curvature).min()
    descent = Descent(problem, problem.origin, problem.start, "full")
    for _ in range(_PROBES):
        step = descent.newton_step()
        if not float(np.sqrt(step @ metric @ step)) > _ARRIVED:
            return None
        direction = step / problem.typical_change(step)
        there = yield from descent.try_step(step, direction)
        if there is not None and there.rows_against == 0:
            return Outcome("no_finite_optimum", "", escape=direction)
    return None


def at_point(problem: Problem, outcome: Outcome, point: Array, totals: Totals, step: Array | None = None) -> Outcome:
    """Return the outcome with its estimate. `totals` are those at `point`, and the answer is `step` short of it."""
    step = np.zeros_like(point) if step is None else step
    answer = point - step
    if problem.penalty:
        answer = problem.penalty.clip(answer)
        is_free = problem.penalty.piece(answer).is_free
        if outcome.status == "converged" and problem.penalty.l1.any() and _has_ties(totals.curvature, is_free):
            outcome = outcome._replace(warnings=(*outcome.warnings, _TIED if problem.traits.is_likelihood else FLAT))
    return outcome._replace(estimate=Estimate(answer, totals, step))


def _has_ties(hessian: Array, is_free: Flags) -> bool:
    if hessian.ndim == 1 or not is_free.any():
        return False
    return bool(hessians.balanced_spectrum(hessian[is_free][:, is_free])[0][0] < hessians.SINGULAR)


def of_search(problem: Problem, found: Found, rounds: int, last_accuracy: float | None) -> Exchange[Outcome]:
    """Return the outcome of a search on the totals. If it has a point, its message is the caller's to write."""
    converged = Outcome("converged", "")
    stuck = Outcome("round_limit", "", last_accuracy)
    if found.outcome == "unbounded":
        advice = "Add a penalty such as --l2 1."
        return diverged(rounds, f"The objective never rises again, so it may have no minimum. {advice}")
    totals = found.totals or (yield from _closing_totals(problem, found))
    if totals is None:
        return diverged(rounds, "The gradient overflowed. Check that the objective is convex.")
    if found.outcome == "stuck" or not problem.settings.tol:
        return at_point(problem, stuck, found.point, totals)
    if found.outcome == "flat":
        return at_point(problem, converged._replace(warnings=(FLAT,)), found.point, totals)
    return at_point(problem, converged._replace(accuracy=_error_at(problem, found.point, totals)), found.point, totals)


def _closing_totals(problem: Problem, found: Found) -> Exchange[Totals | None]:
    """Return the totals at the answer. A model needs its very Hessian there, for its standard errors."""
    if found.hessian is not None and not problem.traits.is_likelihood:
        totals, _ = yield from probe(problem, found.point, None)
        return totals and totals._replace(curvature=found.hessian)
    kind = problem.curvature if problem.traits.is_likelihood or problem.has_cheap_hessian else None
    totals, _ = yield from probe(problem, found.point, kind)
    return totals


def _error_at(problem: Problem, point: Array, totals: Totals) -> float | None:
    """Return the relative length of the Newton step that remains. Without a whole Hessian there is none to measure."""
    if not problem.has_cheap_hessian:
        return None
    step = problem.newton_step(point, totals.gradient, hessians.inverse_factor(problem.metric(totals.curvature)))
    error = problem.relative_size(step, point)
    return error if error < 1 else None  # An objective's optimum at 0 has no relative error.
