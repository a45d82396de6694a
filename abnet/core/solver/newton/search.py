"""Newton's method on network totals, safeguarded by a line search, until there is evidence of an optimum.

It confirms the point that the agents agree on wherever a Hessian cannot be trusted, and finishes a run that stalls.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.totals import Totals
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
    tolerances,
)
from abnet.core.solver.newton.proximal import proximal_newton
from abnet.core.solver.newton.quasi_newton import QuasiNewton
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, Exchange, probe

_STEPS = 400
"""A search on an exponential wall gains a fixed distance in each step, and is down from the highest in this many."""
_RESOLVED = 1e-13
"""An eigenvalue below this part of the greatest is rounding, and its direction is searched without a Hessian."""
_COARSE = 1e-4
"""Differences along the coordinates do not resolve a smaller eigenvalue, so they are taken again along the axes."""
_MODEL_ERROR = 1e-2
"""A slope below this part of the steepest may be nothing but the steepest's error."""
_SHORT = 100.0
"""A step of at most this many tolerances, after which the check still fails, has made no progress."""
_STALLS = (2, 10)
"""After the first number of such steps the optimum may be 0, and after the second the search is stuck."""
_FINEST = 1e-14
"""No finer tolerance can be shown with 16 digits."""


def search(problem: Problem, point: Array, tol: float, floor: float, watch: Watch = lambda *_: True) -> Exchange[Found]:
    """Search from a point until there is evidence of an optimum.

    `watch` is told of each point on the way. An optimum smaller than `floor` counts as that large, once rounding allows
    no better.
    """
    if tol < _FINEST:
        return Found("stuck", point, 0)
    point = problem.penalty.clip(point) if problem.penalty else point
    try:
        if problem.penalty and problem.curvature == "full":
            return (yield from proximal_newton(problem, problem.penalty, point, tol, floor, watch))
        if problem.has_cheap_hessian:
            return (yield from _newton(problem, point, tol, floor, watch))
        return (yield from QuasiNewton(problem, point, tol, floor).search(watch))
    except UnboundedError:
        return Found("unbounded", point, 0)


class _QuadraticModel(NamedTuple):
    """The gradient and the Hessian at a point, with the Hessian's conjugate directions as columns."""

    gradient: Array
    hessian: Array
    curvatures: Array
    """Along each direction, or 0 where rounding hides it."""
    directions: Array

    def steps(self, all_directions: bool) -> tuple[Array, Array, bool]:
        """Return the Newton step, steepest descent where no curvature shows, and whether no direction was left out.

        Beside a steep wall the slopes of the flat directions are mere error, and following them leads far astray.
        """
        slopes = self.gradient @ self.directions
        is_curved = self.curvatures > 0
        is_flat = self.curvatures < _COARSE * self.curvatures.max()
        is_doubtful = is_flat & (abs(slopes) < _MODEL_ERROR * abs(slopes[is_curved]).max(initial=0.0))
        is_complete = all_directions or not is_doubtful.any()
        if not is_complete:
            slopes[is_doubtful] = 0.0
        newton_step = -self.directions[:, is_curved] @ (slopes[is_curved] / self.curvatures[is_curved])
        return newton_step, -self.directions[:, ~is_curved] @ slopes[~is_curved], is_complete

    @property
    def steepest_descent(self) -> Array:
        return -hessians.solve(hessians.inverse_factor(np.diag(self.hessian)), self.gradient)

    def axes(self, point: Array) -> Array:
        """Return the axes on which to check optimality. If the Hessian is noise, its own may all miss the steep one."""
        others = [axis for axis in (point, self.steepest_descent) if axis.any()]
        return np.vstack([self.directions.T, *others])


def _newton(problem: Problem, point: Array, tol: float, floor: float, watch: Watch) -> Exchange[Found]:
    """Take Newton steps with line searches, and check the slopes along the principal axes once the point rests."""
    stalls = 0
    is_at_rest = False
    has_retreated = False
    least_gradient = math.inf
    for count in range(1, _STEPS + 1):
        model = yield from _quadratic_model(problem, point, with_care=is_at_rest or count > AXES_EVERY)
        if model is None or not watch(point, model.gradient):
            break
        start = point
        rounding = ROUNDING * abs(model.hessian) @ abs(point)
        newton_step, flat_step, is_complete = model.steps(all_directions=is_at_rest)
        point = yield from line_search(problem, point, newton_step, rounding)
        leads_down = (point != start).any()
        if flat_step.any():
            first_trial = flat_step / abs(flat_step).max() * SMALL * max(norm(point), floor)
            point = yield from line_search(problem, point, first_trial, rounding)

        may_be_zero = stalls > _STALLS[0] or count > _STEPS / 2
        radii = tolerances(point, np.diag(model.hessian), tol, floor if may_be_zero else 0.0)
        is_at_rest = bool((abs(point - start) <= radii).all())
        if not (is_at_rest and is_complete) and count % AXES_EVERY:
            continue

        check = yield from check_optimality(problem, point, as_long_as(model.axes(point), radii), tol, floor, rounding)
        # On a steep wall every other slope is lost in rounding, so flatness shows nothing until the foot is reached.
        is_on_wall = len(check.flat) > 0 and 0 < norm(model.gradient) < least_gradient / 2
        # A long step that was cut short is the sign of a narrow valley, whose floor may still fall.
        is_in_valley = leads_down and not (abs(newton_step) <= radii).all()
        if is_at_rest and is_on_wall:
            point = yield from line_search(problem, point, model.steepest_descent, rounding)
            least_gradient = norm(model.gradient)
        elif is_at_rest and is_complete and not (len(check.downhill) or is_in_valley):
            found = yield from arrived(problem, point, check, rounding, count)
            if found.outcome != "flat" or has_retreated:
                return found._replace(hessian=model.hessian)
            # Far out, rounding makes any slope look flat. If this is really flat, a point nearer the start is as good.
            point = point - np.linalg.pinv(check.flat) @ check.flat @ (point - problem.origin)
            has_retreated = True
            is_at_rest = False
        else:
            point = yield from follow_downhill(problem, point, check, rounding)
            if (abs(point - start) <= _SHORT * radii).all():
                stalls += 1
            if stalls > _STALLS[1]:
                break
    return Found("stuck", point, count)


def _quadratic_model(problem: Problem, point: Array, with_care: bool) -> Exchange[_QuadraticModel | None]:
    """Measure the model. Without a Hessian, forward differences serve until the search drags on or must end."""
    basis = np.eye(len(point)) if with_care and not problem.has_hessian else None
    totals: Totals | None = problem.start
    if basis is not None or not np.array_equal(point, problem.origin):
        totals, _ = yield from probe(problem, point, "full", basis=basis)
    if totals is None:
        return None
    values, vectors = hessians.conjugate_directions(totals.curvature)
    if not problem.has_hessian and values[0] < _COARSE * values[-1] and len(point) > 1:
        basis = vectors / abs(vectors).max(axis=0)
        closer, _ = yield from probe(problem, point, "full", basis=basis)
        if closer:
            values, vectors = hessians.conjugate_directions(closer.curvature)
            vectors = basis @ vectors
    curvatures = np.where(abs(values) > _RESOLVED * values[-1], abs(values), 0.0)
    return _QuadraticModel(totals.gradient, totals.curvature, curvatures, vectors)
