"""The search on network totals under an L1 term or bounds: proximal Newton, or for a wide problem projected L-BFGS."""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.solver import hessians
from abnet.core.solver.hessians import has_faded, norm
from abnet.core.solver.newton.line_search import advance
from abnet.core.solver.newton.optimality import (
    AXES_EVERY,
    Found,
    Watch,
    arrived,
    as_long_as,
    check_optimality,
    follow_downhill,
    is_quiet,
    tolerances,
)
from abnet.core.solver.newton.quasi_newton import MOST_STEPS, QuasiNewtonWalk
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, Exchange, probe

_STEPS = 300
"""A step may free or fix only a few coefficients, so this is far more than a smooth problem needs."""
_SLACK = 1e6
"""A plain step may be this many tolerances long, as it overshoots where the diagonal understates the curvature."""


def proximal_search(problem: Problem, point: Array, tol: float, floor: float, watch: Watch) -> Exchange[Found]:
    assert problem.penalty is not None
    method = _newton if problem.curvature == "full" else _quasi_newton
    return method(problem, problem.penalty, problem.penalty.clip(point), tol, floor, watch)


def _newton(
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
        point, rounding = target if is_short else point, ROUNDING * abs(hessian) @ abs(point)
        axes = _axes(hessian, penalty.piece(point).is_free)
        check = yield from check_optimality(problem, point, as_long_as(axes, radii), tol, floor, rounding)
        if not len(check.downhill):
            return (yield from arrived(problem, _snapped(penalty, point, radii), check, rounding, count))
        point = yield from follow_downhill(problem, point, check, rounding)
        totals, _ = yield from probe(problem, point, "full")
    return Found("stuck", point, count)


def _axes(hessian: Array, is_free: Flags) -> Array:
    """Conjugate directions among the free coefficients, and each coefficient alone."""
    conjugate = np.zeros((is_free.sum() * (is_free.sum() > 1), len(hessian)))
    if len(conjugate):
        conjugate[:, is_free] = hessians.conjugate_directions(hessian[is_free][:, is_free])[1].T
    return np.vstack([conjugate, np.eye(len(hessian))])


def _snapped(penalty: Penalty, point: Array, radii: Array) -> Array:
    """Put coefficients that a line search has left beside a kink on that kink."""
    piece = penalty.piece(point)
    return np.where(point - piece.low < radii, piece.low, np.where(piece.high - point < radii, piece.high, point))


def _quasi_newton(
    problem: Problem, penalty: Penalty, point: Array, tol: float, floor: float, watch: Watch
) -> Exchange[Found]:
    """Send to its kink each coefficient that a step with the diagonal alone would, and let L-BFGS move the others."""
    walk = QuasiNewtonWalk(problem, point, first_renewal=1)
    for count in range(1, MOST_STEPS + 1):
        point = walk.point
        gradient = yield from walk.look(count)
        if gradient is None:
            break
        plain = penalty.shrink(point, gradient, walk.factor**-2)
        if not watch(point, (point - plain) / walk.factor**2):
            break
        piece = penalty.piece(plain)
        tolerance = tol * max(norm(point), floor)
        if is_quiet(walk.moves, tolerance) and norm(plain - point) <= tolerance * _SLACK:
            return Found("optimum", point.clip(piece.low, piece.high), count)
        step = walk.memory.step((gradient + piece.slope) * piece.is_free, walk.factor, piece.is_free)
        target = (point + step).clip(piece.low, piece.high)
        leads_down = gradient @ (target - point) + penalty.value(target) - penalty.value(point) < 0
        yield from walk.take((target if leads_down else plain) - point)
    return Found("stuck", walk.point, count)
