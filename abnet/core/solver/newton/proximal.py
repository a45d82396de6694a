"""The search on network totals under an L1 term or bounds: proximal Newton."""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.solver import hessians
from abnet.core.solver.hessians import has_faded
from abnet.core.solver.newton.line_search import advance
from abnet.core.solver.newton.optimality import (
    AXES_EVERY,
    Found,
    Watch,
    arrived,
    as_long_as,
    check_optimality,
    follow_downhill,
    tolerances,
)
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, Exchange, probe

_STEPS = 300
"""A step may free or fix only a few coefficients, so this is far more than a smooth problem needs."""


def proximal_newton(
    problem: Problem, penalty: Penalty, point: Array, tol: float, floor: float, watch: Watch
) -> Exchange[Found]:
    totals = problem.start if np.array_equal(point, problem.origin) else (yield from probe(problem, point, "full"))[0]
    for count in range(1, _STEPS + 1):
        if totals is None:
            break
        hessian = problem.metric(totals.curvature)
        factor = hessians.inverse_factor(hessian)
        if not watch(point, problem.stationarity(point, totals.gradient, factor)):
            break
        target = penalty.clip(point - problem.newton_step(point, totals.gradient, factor))
        radii = tolerances(target, np.diag(hessian), tol, floor)
        is_short = (abs(target - point) <= radii).all()
        if is_short and problem.traits.is_likelihood and not has_faded(hessian, problem.first_factor):
            return Found("optimum", target, count)
        if not is_short:
            start = point
            point, totals = yield from advance(problem, totals, point, target - point, "full")
            if count % AXES_EVERY and (abs(point - start) > radii).any():
                continue
        rounding = ROUNDING * abs(hessian) @ abs(point)
        if is_short:
            point = target
        axes = _axes(hessian, penalty.piece(point).is_free)
        check = yield from check_optimality(problem, point, as_long_as(axes, radii), tol, floor, rounding)
        if not len(check.downhill):
            return (yield from arrived(problem, _snapped(penalty, point, radii), check, rounding, count))
        point = yield from follow_downhill(problem, point, check, rounding)
        totals, _ = yield from probe(problem, point, "full")
    return Found("stuck", point, count)


def _axes(hessian: Array, is_free: Flags) -> Array:
    """Return conjugate directions among the free coefficients, and each coefficient alone."""
    alone = np.eye(len(hessian))
    if is_free.sum() < 2:
        return alone
    _, directions = hessians.conjugate_directions(hessian[is_free][:, is_free])
    return np.vstack([directions.T @ alone[is_free], alone])


def _snapped(penalty: Penalty, point: Array, radii: Array) -> Array:
    """Put coefficients that a line search has left beside a kink on that kink."""
    piece = penalty.piece(point)
    return np.where(point - piece.low < radii, piece.low, np.where(piece.high - point < radii, piece.high, point))
