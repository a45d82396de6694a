"""Newton's method on network totals, safeguarded by a line search, until there is evidence of an optimum.

It confirms the point that the agents agree on wherever a Hessian cannot be trusted, and finishes a run that stalls.
"""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import UnboundedError, line_search
from abnet.core.solver.newton.optimality import (
    AXES_EVERY,
    SMALL,
    Found,
    Watch,
    arrived,
    as_long_as,
    check_optimality,
    follow_downhill,
    is_quiet,
    tolerances,
)
from abnet.core.solver.newton.proximal import proximal_search
from abnet.core.solver.newton.quasi_newton import MOST_STEPS, QuasiNewtonWalk
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, Exchange, probe

_STEPS = 400
"""A search on an exponential wall gains a fixed distance in each step, and is down from the highest in this many."""
_RESOLVED = 1e-13
"""An eigenvalue below this part of the greatest is rounding, and its direction is searched without a Hessian."""
_ROUGH = 1e-4
"""Differences along the coordinates do not resolve a smaller eigenvalue, so they are taken again along the axes."""
_SWAMPED = 1e-2
"""A slope below this part of the steepest may be nothing but the steepest's error."""
_FINEST = 1e-14
"""No finer tolerance can be shown with 16 digits."""
_RENEWAL = 32
"""The Hessian under the quasi-Newton steps is first renewed at this step, when their memory is full."""


def search(problem: Problem, point: Array, tol: float, floor: float, watch: Watch = lambda *_: True) -> Exchange[Found]:
    """Search from a point until there is evidence of an optimum.

    `watch` is told of each point on the way. An optimum smaller than `floor` counts as that large, once rounding allows
    no better.
    """
    if tol < _FINEST:
        return Found("stuck", point, 0)
    try:
        smooth_search = _newton if problem.has_cheap_hessian else _quasi_newton
        method = proximal_search if problem.penalty else smooth_search
        return (yield from method(problem, point, tol, floor, watch))
    except UnboundedError:
        return Found("unbounded", point, 0)


def _newton(problem: Problem, point: Array, tol: float, floor: float, watch: Watch) -> Exchange[Found]:
    """Take Newton steps with line searches, and test the slopes along the principal axes once the point rests."""
    stalls = 0
    has_settled = False
    least_gradient = math.inf
    for count in range(1, _STEPS + 1):
        model = yield from _quadratic_model(problem, point)
        if model is None or not watch(point, model[0]):
            break
        gradient, hessian, values, vectors = model
        rounding = ROUNDING * abs(hessian) @ abs(point)
        start = point
        along = gradient @ vectors
        resolved = values > 0
        # Beside a steep wall the slopes of the flat directions are mere error, and following them leads far astray.
        waiting = (values < _ROUGH * values.max()) & (abs(along) < _SWAMPED * abs(along[resolved]).max(initial=0.0))
        is_whole = has_settled or not waiting.any()
        along[waiting & (not is_whole)] = 0.0
        newton_step = -vectors[:, resolved] @ (along[resolved] / values[resolved])
        point = yield from line_search(problem, point, newton_step, rounding)
        if (point == start).all():
            newton_step[:] = 0.0
        unresolved = -vectors[:, ~resolved] @ along[~resolved]
        if unresolved.any():
            unresolved /= abs(unresolved).max()
            point = yield from line_search(problem, point, unresolved * SMALL * max(norm(point), floor), rounding)
        radii = tolerances(point, np.diag(hessian), tol, floor if stalls > 2 or count > _STEPS / 2 else 0.0)
        has_settled = bool((abs(point - start) <= radii).all())
        if (not has_settled or not is_whole) and count % AXES_EVERY:
            continue
        # If the Hessian is mostly noise, all its axes can lie across the one steep direction.
        steepest = -hessians.solve(hessians.inverse_factor(np.diag(hessian)), gradient)
        axes = np.vstack([vectors.T, *(axis for axis in (point, steepest) if axis.any())])
        check = yield from check_optimality(problem, point, as_long_as(axes, radii), tol, floor, rounding)
        # On a steep wall every other slope is lost in rounding, so flatness shows nothing until the foot is reached.
        if has_settled and len(check.flat) and 0 < norm(gradient) < least_gradient / 2:
            point = yield from line_search(problem, point, steepest, rounding)
            least_gradient = norm(gradient)
            continue
        # A long step that was cut short is the sign of a narrow valley, whose floor may still fall.
        if has_settled and is_whole and not len(check.downhill) and (abs(newton_step) <= radii).all():
            return (yield from arrived(problem, point, check, rounding, count))
        point = yield from follow_downhill(problem, point, check, rounding)
        stalls = stalls + (abs(point - start) <= 100 * radii).all().item()
        if stalls > 10:
            break
    return Found("stuck", point, count)


def _quadratic_model(problem: Problem, point: Array) -> Exchange[tuple[Array, Array, Array, Array] | None]:
    """Return the gradient, the Hessian, and its conjugate directions with their curvatures, or 0 if unresolved."""
    basis = np.eye(len(point))
    totals, _ = yield from probe(problem, point, "full", basis=None if problem.has_hessian else basis)
    if totals is None:
        return None
    values, vectors = hessians.conjugate_directions(totals.curvature)
    if not problem.has_hessian and values[0] < _ROUGH * values[-1] and len(point) > 1:
        basis = vectors / abs(vectors).max(axis=0)
        closer = (yield from probe(problem, point, "full", basis=basis))[0]
        if closer:
            values, vectors = hessians.conjugate_directions(closer.curvature)
            vectors = basis @ vectors
    return totals.gradient, totals.curvature, np.where(abs(values) > _RESOLVED * values[-1], abs(values), 0.0), vectors


def _quasi_newton(problem: Problem, point: Array, tol: float, floor: float, watch: Watch) -> Exchange[Found]:
    walk = QuasiNewtonWalk(problem, point, _RENEWAL)
    rounding = np.zeros_like(point)
    for count in range(1, MOST_STEPS + 1):
        start = walk.point
        gradient = yield from walk.look(count)
        if gradient is None or not watch(start, gradient):
            break
        yield from walk.take(walk.memory.step(gradient, walk.factor))
        tolerance = tol * max(norm(walk.point), floor)
        if not is_quiet(walk.moves, tolerance):
            continue
        # A coefficient on a flat tail hides among the others, but its slope ignores a nudge.
        nudge = -np.sign(gradient) * tolerances(walk.point, walk.diagonal, tol, floor)
        nudged, _ = yield from probe(problem, start + nudge, None)
        if nudged is None:
            break
        ignores_nudge = abs(nudged.gradient - gradient) < SMALL * abs(gradient)
        point = yield from line_search(problem, walk.point, nudge * ignores_nudge, rounding)
        move = norm(point - walk.point)
        if move <= tolerance:
            outward = np.atleast_2d(tol * (point if point.any() else point + floor))
            check = yield from check_optimality(problem, point, outward, tol, floor, rounding)
            return (yield from arrived(problem, point, check, rounding, count))
        walk.restart(point, [move])
    return Found("stuck", walk.point, count)
