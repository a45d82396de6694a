"""A line search on slopes alone, since an objective need not give its value.

Along a line the slope of a convex function only rises. So every point with a slope of at most 0 is better than the
start, and the minimum lies between the last such point and the first with a positive slope.
"""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, probe, slopes

_FLAT_ENOUGH = 0.1
"""A search ends at this part of its first slope. It is the usual curvature condition, tightened."""
_AIM = 1e-3
"""Aiming at this part of the first slope, just short of the minimum, lands on the side that is known to be better."""
_TOO_SHORT = 0.9
"""A whole step at whose end the objective still falls at this part of its first slope has gained too little."""
TOO_LONG = 0.8
"""A whole step at whose end the objective rises at this part of its first slope may have gained nothing."""
_SECANT = 10.0
"""Up to this ratio of the slopes at the two ends, the line between them is a fair guide to where the slope is 0."""
_NARROW = 4.0
"""A bracket whose ends are within this ratio is narrow."""
_NEAR_TRIALS = 8
"""So many lengths near a step are tried with the whole gradient, before a search that can cross any distance."""
FARTHEST = 1e40
"""An objective that still falls at this distance has no minimum that a masked total could hold."""
_TRIALS = 120
"""This many trials cross every exponent of a float and then halve a bracket down to its last bit."""


class UnboundedError(Exception):
    """The objective falls as far as numbers reach."""


def line_search(
    problem: Problem, point: Array, step: Array, rounding: Array, longest: float = math.inf
) -> Exchange[Array]:
    """Return a better point within `longest` times the step, or the same one if the step does not lead down."""
    largest = float(abs(step).max())
    if not 0 < largest < math.inf:
        return point
    length = largest * norm(step / largest)
    axis = step / length
    end = min(longest * length * (1 - ROUNDING), FARTHEST)
    t = min(length, end)
    first, slope = (yield from slopes(problem, point, axis[None], np.array([[0.0, t]]), rounding))[0].tolist()
    if not first < 0:
        return point
    low = 0.0
    low_slope = first
    high = math.inf
    high_slope = 0.0
    factor = 2.0
    resolution = max(SMALL**2 * problem.settings.tol, ROUNDING / 2)
    for trial in range(_TRIALS):
        # Past the minimum, a point is better too if the rise since `low` cannot outweigh the fall up to there.
        is_better = slope <= 0 or (t - low) * slope < -low * low_slope
        # After a long leap, a slope of 0 may only be lost in the rounding of a wall beside the line.
        is_leap_in_the_dark = slope == 0 and t > _NARROW * low > 0
        if abs(slope) <= -_FLAT_ENOUGH * first and is_better and not is_leap_in_the_dark:
            return point + t * axis
        if slope < 0:
            low = t
            low_slope = slope
        else:
            high = t
            high_slope = slope
        if low >= FARTHEST:
            raise UnboundedError
        if low >= end:
            return point + longest * step
        if high < math.inf and ((high - low) * abs(axis) <= resolution * abs(point + low * axis)).all():
            break
        factor = min(factor**2, 1e8)
        if high == math.inf:
            t = min(low * factor, end)
        elif trial % 2 == 0 and high_slope < -_SECANT * low_slope and (high <= _NARROW * low or not trial):
            t = low + (high - low) * (_AIM * first - low_slope) / (high_slope - low_slope)
        else:
            t = math.sqrt(low * high) if low else high / factor
        ((slope,),) = yield from slopes(problem, point, axis[None], np.array([[t]]), rounding)
    return point + low * axis


def advance(
    problem: Problem, here: Totals, point: Array, step: Array, kind: Curvature
) -> Exchange[tuple[Array, Totals | None]]:
    """Return a better point along a Newton step, and the totals there. As a rule that is its end, at one exchange."""
    there, _ = yield from probe(problem, point + step, kind)
    first = float(here.gradient @ step)
    if problem.penalty:
        first += problem.penalty.value(point + step) - problem.penalty.value(point)
    if there is not None:
        last = first + float((there.gradient - here.gradient) @ step)
        # A step that ends on a kink is cut short by that, and not by its model.
        is_bent = problem.penalty and (problem.penalty.piece(point + step).is_free < (step != 0)).any()
        if (is_bent or _TOO_SHORT * first <= last) and last <= -TOO_LONG * first:
            return point + step, there
        if first < 0 and not problem.penalty:
            nearby = yield from _near_the_step(problem, point, step, first, last, kind)
            if nearby:
                return nearby
    found = yield from line_search(problem, point, step, np.zeros_like(point))
    return found, (yield from probe(problem, found, kind))[0]


def _near_the_step(
    problem: Problem, point: Array, step: Array, first: float, slope: float, kind: Curvature
) -> Exchange[tuple[Array, Totals] | None]:
    """Try a few other lengths, for one that has gained enough. Each trial gives the totals that the next step needs."""
    t = 1.0
    low = 0.0
    low_slope = first
    high = math.inf
    high_slope = 0.0
    for _ in range(_NEAR_TRIALS):
        if slope < 0:
            low = t
            low_slope = slope
        else:
            high = t
            high_slope = slope
        secant = min(max(low_slope / (low_slope - high_slope), 1 / _SECANT), 1 - 1 / _SECANT)
        t = _NARROW * t if high == math.inf else low + (high - low) * secant
        there, _ = yield from probe(problem, point + t * step, kind)
        if there is None:
            return None
        slope = float(there.gradient @ step)
        is_better = slope <= -_FLAT_ENOUGH * first or (t - low) * slope < -low * low_slope
        if is_better and _TOO_SHORT * first <= slope <= -TOO_LONG * first:
            return point + t * step, there
    return None


_ROUNDING = 1e-12
"""A relative rise of the loss by this much is only rounding."""


class Descent:
    """A point and its totals, which each `try_step` may improve."""

    def __init__(self, problem: Problem, point: Array, totals: Totals, kind: Curvature) -> None:
        self._problem = problem
        self._kind = kind
        self._fraction = 1.0
        self.point = point
        self.totals = totals
        self.loss = totals.deviance / 2 + problem.penalty_at(point)

    def newton_step(self) -> Array:
        return -hessians.solve(hessians.inverse_factor(self.totals.curvature), self.totals.gradient)

    def try_step(self, step: Array, direction: Array | None = None) -> Exchange[Totals | None]:
        """Move along the step if that fits no worse, or else try half as much next time. Return the totals there."""
        trial = self.point + self._fraction * step
        there, _ = yield from probe(self._problem, trial, self._kind, direction)
        loss = there.deviance / 2 + self._problem.penalty_at(trial) if there else math.nan
        if there and loss <= self.loss + _ROUNDING * abs(self.loss):
            self.point = trial
            self.totals = there
            self.loss = loss
            self._fraction = 1.0
        else:
            self._fraction /= 2
        return there
