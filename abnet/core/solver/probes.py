"""The total gradients and slopes close to one point, and what stands clear of their rounding."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.fixed import FRACTION_BITS, STEEPEST
from abnet.core.protocol.outcome import Doubt, Evidence
from abnet.core.solver import hessians
from abnet.core.solver.evidence import (
    FINEST,
    ZERO,
    as_long_as,
    gradients_at,
    is_free_at,
    noise_of,
    penalty_of,
    size_of_zero,
    tolerance_of,
)
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, slopes

WIDE = 1e-4
"""At this relative distance, a unique optimum should show a slope above rounding."""
GROWTH = 32.0
"""A probe that shows no slope is lengthened by this factor."""
MOST_FLATS = 8
"""Each flat axis costs exchanges, so only this many are followed."""
_GRID = 65
"""One exchange measures this many slopes along an axis, which divide it into 64 parts."""
_ZOOMS = 25
"""Each zoom at least halves the axis, so this many find where a slope vanishes to seven digits."""
LOST_IN_ROUNDING = Evidence(False, None, "rounding")
"""The slope that led to a point may still be there, below the rounding."""


def is_curved_along(point: Array, axes: Array) -> Exchange[bool]:
    """Return whether the gradient shows curvature along any of these axes."""
    steps = WIDE * as_long_as(axes, np.maximum(abs(point), size_of_zero(point)))
    gradients, sizes = yield from gradients_at(np.vstack([point, point + steps]))
    changes = steps * (gradients[1:] - gradients[0])
    doubt = WIDE * abs(changes).sum(axis=1) + abs(steps) @ (FINEST * sizes)
    return bool((changes.sum(axis=1) > GROWTH * doubt).any())


class Probes:
    """The total gradients at points close to one point."""

    def __init__(self, problem: Problem, point: Array) -> None:
        self._problem = problem
        self._penalty = penalty_of(problem)
        self._point = point
        self._wide = np.maximum(abs(point), size_of_zero(point))
        self.doubt: Doubt | None = None
        self.over_the_edge = np.empty((0, len(point)))
        """Long steps that begin level and end falling, as no convex function does."""

    def begin(self, steps: Array) -> Exchange[None]:
        """Probe at these steps. One far longer probe tells the rounding, and a jump of the gradient from curvature."""
        far = WIDE * self._wide * np.cos(np.arange(1, len(self._point) + 1) ** 2.0)
        points = self._penalty.clip(self._point + np.vstack([0 * far, steps, far, -far]))
        gradients, sizes = yield from gradients_at(points, near=len(steps) + 1)
        self._steps = steps
        self._points = points[:-2]
        self._gradients = gradients[:-2]
        change_near = abs(gradients[1:-2] - gradients[0]).max(axis=0)
        change_far = abs(gradients[-2:] - gradients[0]).max(axis=0)
        stiffness = 2 * np.minimum(change_near / tolerance_of(self._problem), change_far / WIDE)
        self.rounding = ROUNDING * (sizes + stiffness) + noise_of(self._problem)
        jumps = change_near > np.maximum(change_far / 4, GROWTH * self.rounding)
        if jumps.any() and tolerance_of(self._problem) < WIDE / GROWTH:
            self.doubt = "kink"
        falls = self._rises(self._points[1:], self._gradients[1:]) < -1
        self.downhill = steps[falls]
        falls_both_ways = np.logical_and(*np.split(falls, 2)).any()
        self.is_concave = falls_both_ways and self._problem.noise is None and not self.doubt

    @property
    def steepness(self) -> float:
        return float(abs(self._gradients[0]).max())

    def falls_into_overflow(self, radii: Array) -> Exchange[bool]:
        """Return whether the function falls towards points with no finite gradient, which the agents give as a wall.

        Such a wall is believed only where a coefficient would cross 0, as that is where roots and logarithms end.
        """
        is_wall = abs(self._gradients[1:]).max(axis=1) >= STEEPEST
        steps = self._steps[is_wall] * (abs(self._point) > radii)
        downhill = steps[steps @ self._gradients[0] < 0]
        if not len(downhill):
            return False
        gradients, _ = yield from gradients_at(self._penalty.clip(np.vstack([self._point, self._point + downhill])))
        return bool(abs(gradients[1:]).max() >= STEEPEST)

    def _rises(self, points: Array, gradients: Array, tilt: float = WIDE) -> Array:
        """Return each slope away from the point, in units of its rounding. A bound is a wall."""
        moves = points - self._point
        slope = ((gradients + self._penalty.l1 * np.sign(points)) * moves).sum(axis=1)
        # An axis that is slightly tilted from a flat meets the curvature across it, which moves the gradient sideways.
        of_tilt = tilt * abs(moves * (gradients - self._gradients[0])).sum(axis=1)
        doubt = np.maximum(abs(moves) @ self.rounding + of_tilt, 1e-300)
        return np.where(moves.any(axis=1), slope / doubt, np.inf)

    def bracket(self) -> Exchange[tuple[Array, Array]]:
        """Lengthen each step until the function rises at its end. Return how far that is, and the flat axes."""
        steps = self._steps.copy()
        points = self._points[1 : len(steps) + 1].copy()
        gradients = self._gradients[1 : len(steps) + 1].copy()
        rises = self._rises(points, gradients)
        first_slopes = abs(self._rises(points, gradients, tilt=0.0)).clip(1.0)
        while True:
            widths = abs(steps / self._wide).max(axis=1)
            is_open = (rises <= 1) & (widths < 1)
            if not is_open.any():
                break
            steps[is_open] *= GROWTH
            points[is_open] = self._penalty.clip(self._point + steps[is_open])
            gradients[is_open], _ = yield from gradients_at(points[is_open])
            rises = self._rises(points, gradients)
        # Slight curvature rises out of rounding by degrees, and the edge of a flat all at once.
        last_slopes = self._rises(points, gradients, tilt=0.0)
        is_edge = last_slopes > GROWTH**2
        self.over_the_edge = steps[(rises < -1) & (last_slopes < -(GROWTH**2) * first_slopes)]
        is_flat = (widths >= WIDE) & ((rises <= 1) | is_edge)
        flat = steps[is_flat] / np.linalg.norm(steps[is_flat], axis=1, keepdims=True)
        return abs(steps[~is_flat]).max(axis=0, initial=0.0), flat

    def hull_holds_zero(self, reach: Array) -> Exchange[tuple[bool, Array]]:
        """Follow the shortest vector in the hull until it vanishes. If the function falls that way, return the way."""
        for _ in range(4 * len(reach) + 16):
            shortest, units = self._shortest(reach)
            if norm(shortest / units) <= len(reach) ** 0.5:
                return True, self.downhill
            step = -as_long_as(shortest[None] / units * (units.min() / units), reach)
            there = self._penalty.clip(self._point + step)
            gradient, _ = yield from gradients_at(there)
            slope = (gradient + self._penalty.l1 * np.sign(there)) @ (there - self._point).T
            if slope < shortest @ step[0] / 2:
                return False, step
            self._points = np.vstack([self._points, there])
            self._gradients = np.vstack([self._gradients, gradient])
        return False, step

    def _shortest(self, reach: Array) -> tuple[Array, Array]:
        """Return the shortest vector in the hull, measured in the units that come with it: each entry's rounding."""
        from scipy.optimize import nnls

        penalty = self._penalty
        gradients = self._gradients + penalty.l1 * np.sign(self._points)
        is_held = ~is_free_at(penalty, self._point, self._gradients).any(axis=0)
        gradients[:, is_held] = 0.0
        units = np.maximum(self.rounding + hessians.SINGULAR * abs(gradients).max(axis=0), 1e-100)
        longest = max(abs(gradients / units).max(), 1.0)
        identity = np.eye(len(reach))
        normals = [-identity[self._point - reach <= penalty.lower], identity[self._point + reach >= penalty.upper]]
        vectors = np.vstack([gradients / units / longest, *normals])
        is_gradient = np.arange(len(vectors)) < len(gradients)
        try:
            weights, _ = nnls(np.vstack([vectors.T, is_gradient]), np.append(0 * reach, 1.0), maxiter=50 * len(vectors))
        except RuntimeError:
            return gradients[0], units
        return weights @ vectors / (weights @ is_gradient) * longest * units, units


def fading(problem: Problem, point: Array, axes: Array, rounding: Array) -> Exchange[Evidence | None]:
    """Return any evidence that a slope has not reached 0 but only sunk out of sight, as for exp(-x) or 1/x.

    A slight rise far beyond may be a minimum, or only the side of the valley that a tilted axis runs into.
    """
    if not len(axes):
        return None
    for axis in (point / (norm(point) or 1.0), *axes[:MOST_FLATS]):
        reach = float(point @ axis)
        base = point - reach * axis
        outward = np.sign(reach) * axis[None]
        of_start = min(max(float(outward[0] @ problem.origin), 0.0), abs(reach))
        ends = np.array([[of_start, abs(reach) / ZERO]])
        (inner, beyond) = (yield from slopes(problem, base, outward, ends, rounding))[0]
        length = abs(reach)
        for _ in range(_ZOOMS if inner < 0 and beyond < -inner else 0):
            found = (yield from slopes(problem, base, outward, np.linspace(length, 0, _GRID)[None], rounding))[0]
            falling = -found[found < 0]
            if len(falling) > _GRID / 2:
                # A slope may grow as a sixth power of its distance from a zero, but no faster.
                halfway = falling[len(falling) // 2]
                is_underflow = ZERO * halfway < 2.0**-FRACTION_BITS
                if halfway > 2**6 * falling[len(falling) // 4] or is_underflow:
                    return Evidence(False, None, falls_for_ever=True) if beyond <= 0 else LOST_IN_ROUNDING
                if SMALL * halfway < abs(axis) @ rounding:
                    return LOST_IN_ROUNDING
                break
            length *= max(len(falling), 1) / (_GRID - 1)
    return None
