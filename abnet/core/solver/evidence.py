"""Evidence about a point: whether it is the optimum, and how near. No solver's own belief counts here.

A smooth function is near its optimum if a Newton step is short, and nearby gradients show that the Hessian is true. Any
convex function is at its optimum if 0 lies in the convex hull of the gradients close by, with the normals of the
active bounds. The first test takes three gradients, and the second two for each coefficient and a few more.
"""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.base.fixed import FRACTION_BITS, STEEPEST
from abnet.core.objectives.penalty import Penalty
from abnet.core.own_site import GradientsAt
from abnet.core.protocol.outcome import Doubt, Evidence
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, ask, slopes

FINEST = 1e-14
"""No finer tolerance can be shown with 16 digits."""
ZERO = 1e-6
"""A coefficient has no relative error at 0, so one that cannot be told from 0 counts as at least this large."""
_MISMATCH = 1e-2
"""A Hessian is true if it predicts nearby gradients to this part."""
_WIDE = 1e-4
"""At this relative distance, a unique optimum should show a slope above rounding."""
_GROWTH = 32.0
"""A probe that shows no slope is lengthened by this factor."""
_GRID = 65
"""One exchange measures this many slopes along an axis, which divide it into 64 parts."""
_ZOOMS = 25
"""Each zoom at least halves the axis, so this many find where a slope vanishes to seven digits."""


def of_short_step(error: float, tol: float) -> Evidence:
    """Return the evidence of a model's Newton step, whose exact Hessian changes by a bounded factor along it."""
    return Evidence(tol > 0 and error <= tol, error)


def with_newton_step(problem: Problem, point: Array, totals: Totals, evidence: Evidence | None) -> Evidence | None:
    """Return the evidence of a model's slopes, with the length of the Newton step that remains as its error."""
    if evidence is None or totals.curvature.ndim != 2 or evidence.is_flat:
        return evidence
    step = problem.newton_step(point, totals.gradient, hessians.inverse_factor(problem.metric(totals.curvature)))
    error = problem.relative_size(step, point)
    return evidence._replace(error=error if error < SMALL else None)


def is_trusted(problem: Problem, hessian: Array) -> bool:
    """Return whether a short Newton step is proof by itself. It is for a model whose Hessian has not faded."""
    return problem.traits.is_likelihood and not hessians.has_faded(hessian, problem.first_factor)


def examine(problem: Problem, point: Array, totals: Totals, may_polish: bool = True) -> Exchange[Evidence]:
    """Return the evidence about a point that has these totals. It may be about one Newton step further on."""
    evidence = yield from examine_smooth(problem, point, totals, may_polish)
    if evidence.scales is not None:
        return evidence
    return (yield from examine_around(problem, point if evidence.point is None else evidence.point, totals.curvature))


def examine_smooth(problem: Problem, point: Array, totals: Totals, may_polish: bool = True) -> Exchange[Evidence]:
    """Take a Newton step, and test there that the Hessian is true. If it is, the evidence has `scales`."""
    tol = _tolerance(problem)
    penalty = _penalty_of(problem)
    unknown = Evidence(False, None)
    if totals.curvature.ndim != 2 or problem.traits.is_likelihood:
        return unknown
    is_free = _is_free(penalty, point, totals.gradient)
    hessian = totals.curvature[np.ix_(is_free, is_free)]
    if is_free.any() and not hessians.is_well_conditioned(hessian, hessians.SINGULAR):
        return unknown
    inverse = np.zeros_like(totals.curvature)
    if is_free.any():
        factor = hessians.inverse_factor(hessian)
        inverse[np.ix_(is_free, is_free)] = factor @ factor.T
    piece = penalty.piece(point, np.where(is_free, -_pull(penalty, point, totals.gradient), 0.0))
    polished = (point - inverse @ (totals.gradient + piece.slope)).clip(piece.low, piece.high)

    rounding = ROUNDING * abs(totals.curvature) @ abs(polished) + _noise(problem)
    allowed = _MISMATCH if problem.noise is None else _MISMATCH**0.5
    directions = np.cos(np.arange(1, len(point) + 1) ** np.array([[2.0], [2.5]])) * [[1], [-1]]
    blur = abs(inverse) @ rounding
    for _ in range(2):  # The first probes may show more rounding than they were made for.
        lengths = np.maximum(min(tol, SMALL) * _sizes(problem, polished), blur / allowed) * is_free
        nearby = (polished + lengths * directions).clip(piece.low, piece.high)
        gradients, sizes = yield from _gradients_at(np.vstack([polished, nearby]))
        blur = abs(inverse) @ (rounding + ROUNDING * sizes)
        if (blur <= lengths / 8).all():
            break
    rest = inverse @ _pull(penalty, polished, gradients[0])
    stays_held = not _is_free(penalty, polished, gradients[0])[~is_free].any()
    contracts = abs(rest) <= np.maximum(abs(polished - point) / 4, np.maximum(2 * blur, _MISMATCH * lengths))
    if not (stays_held and contracts.all()):
        return unknown

    judged = polished if may_polish else point
    optimum = polished - rest
    scales = _scales(problem, optimum, blur + SMALL * abs(rest))
    gap = abs(judged - optimum)
    error = float(((gap + blur) / scales).max())
    mismatch = abs((gradients[1:] - gradients[0]) @ inverse - (nearby - polished))
    if (mismatch > allowed * lengths + 2 * blur).any():
        return Evidence(False, error, point=judged)
    is_optimal = bool((gap <= np.maximum(tol * scales - blur, 2 * blur)).all())
    doubt = _limit(problem) if is_optimal and error > tol else None
    return Evidence(is_optimal, error, doubt, judged, scales, is_smooth=True)


def examine_around(problem: Problem, point: Array, hessian: Array) -> Exchange[Evidence]:
    """Return the evidence of the slopes and gradients around a point. A Hessian only chooses where to look."""
    penalty = _penalty_of(problem)
    if problem.traits.is_likelihood or len(point) > DIFFERENCED:
        return (yield from _examine_axes(problem, point, hessian))
    radii = _tolerance(problem) / 2 * _sizes(problem, point)
    point = snapped(penalty, point, radii)
    steps = as_long_as(principal_axes(hessian, penalty.piece(point).is_free, len(point)), radii)
    probes = _Probes(problem, point)
    yield from probes.begin(np.vstack([steps, -steps]))
    if probes.is_concave:
        return Evidence(False, None, "negative curvature", ways_on=probes.downhill)
    if (yield from probes.falls_into_overflow(radii)):
        return Evidence(False, None, "overflow", falls_for_ever=probes.steepness > SMALL * STEEPEST)
    if probes.steepness >= STEEPEST:
        return Evidence(False, None, "overflow")
    is_in_hull, way_on = yield from probes.hull_holds_zero(radii)
    if not is_in_hull:
        return Evidence(False, None, probes.doubt, ways_on=np.vstack([way_on, probes.downhill]))
    ways_on = yield from _along_the_way(problem, point, radii)
    if len(ways_on):
        return Evidence(False, None, probes.doubt, ways_on=ways_on)
    reach, flat = yield from probes.bracket()
    if len(flat) and (yield from _fades(problem, point, flat, probes.rounding)):
        return Evidence(False, None, falls_for_ever=True)
    if len(probes.over_the_edge):
        return Evidence(False, None, "negative curvature", ways_on=probes.over_the_edge)
    first_slopes = abs(flat @ problem.start.gradient)
    was_sloping = first_slopes > SMALL * abs(flat) @ abs(problem.start.gradient)
    is_lost = was_sloping & (abs(flat) @ probes.rounding > SMALL * first_slopes)
    if is_lost.any() and SMALL * norm(point) > norm(problem.origin):
        return Evidence(False, None, "rounding")  # The slope that led so far may only have sunk into the rounding.
    reach = np.maximum(reach, radii)
    scales = _scales(problem, point, reach)
    error = float((reach / scales).max())
    doubt = probes.doubt or (_limit(problem) if error > _tolerance(problem) else None)
    return Evidence(True, error, doubt, point, scales, flat=flat if len(flat) else None)


def _along_the_way(problem: Problem, point: Array, radii: Array) -> Exchange[Array]:
    """Return the steps along the line from the start that still fall, as no noise would, far beyond the tolerance.

    Every other probe may meet the walls of a narrow valley, but a run that has gone far has gone along it.
    """
    way = point - problem.origin
    if not way.any():
        return np.empty((0, len(point)))
    steps = _GROWTH * as_long_as(np.vstack([way, -way]), radii)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    found = yield from slopes(problem, point, steps / lengths, lengths * np.linspace(1, 2, 5), np.zeros_like(point))
    is_steady = found.max(axis=1) < found.min(axis=1) / 2
    is_easing = (found[:, -1] < 0) & (np.diff(found) > 0).all(axis=1)
    falling: Array = steps[is_steady | is_easing]
    return falling


def is_curved_along(point: Array, axes: Array) -> Exchange[bool]:
    """Return whether the gradient shows curvature along any of these axes."""
    steps = _WIDE * as_long_as(axes, np.maximum(abs(point), size_of_zero(point)))
    gradients, sizes = yield from _gradients_at(np.vstack([point, point + steps]))
    changes = steps * (gradients[1:] - gradients[0])
    doubt = _WIDE * abs(changes).sum(axis=1) + abs(steps) @ (FINEST * sizes)
    return bool((changes.sum(axis=1) > _GROWTH * doubt).any())


class _Probes:
    """The total gradients at points close to one point."""

    def __init__(self, problem: Problem, point: Array) -> None:
        self._problem = problem
        self._penalty = _penalty_of(problem)
        self._point = point
        self._wide = np.maximum(abs(point), size_of_zero(point))
        self.doubt: Doubt | None = None
        self.over_the_edge = np.empty((0, len(point)))
        """Long steps that begin level and end falling, as no convex function does."""

    def begin(self, steps: Array) -> Exchange[None]:
        """Probe at these steps. One far longer probe tells the rounding, and a jump of the gradient from curvature."""
        far = _WIDE * self._wide * np.cos(np.arange(1, len(self._point) + 1) ** 2.0)
        points = self._penalty.clip(self._point + np.vstack([0 * far, steps, far, -far]))
        gradients, sizes = yield from _gradients_at(points, near=len(steps) + 1)
        self._steps = steps
        self._points = points[:-2]
        self._gradients = gradients[:-2]
        change_near = abs(gradients[1:-2] - gradients[0]).max(axis=0)
        change_far = abs(gradients[-2:] - gradients[0]).max(axis=0)
        stiffness = 2 * np.minimum(change_near / _tolerance(self._problem), change_far / _WIDE)
        self.rounding = ROUNDING * (sizes + stiffness) + _noise(self._problem)
        jumps = change_near > np.maximum(change_far / 4, _GROWTH * self.rounding)
        if jumps.any() and _tolerance(self._problem) < _WIDE / _GROWTH:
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
        gradients, _ = yield from _gradients_at(self._penalty.clip(np.vstack([self._point, self._point + downhill])))
        return bool(abs(gradients[1:]).max() >= STEEPEST)

    def _rises(self, points: Array, gradients: Array, tilt: float = _WIDE) -> Array:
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
            steps[is_open] *= _GROWTH
            points[is_open] = self._penalty.clip(self._point + steps[is_open])
            gradients[is_open], _ = yield from _gradients_at(points[is_open])
            rises = self._rises(points, gradients)
        # Slight curvature rises out of rounding by degrees, and the edge of a flat all at once.
        last_slopes = self._rises(points, gradients, tilt=0.0)
        is_edge = last_slopes > _GROWTH**2
        self.over_the_edge = steps[(rises < -1) & (last_slopes < -(_GROWTH**2) * first_slopes)]
        is_flat = (widths >= _WIDE) & ((rises <= 1) | is_edge)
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
            gradient, _ = yield from _gradients_at(there)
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
        is_held = ~_is_free(penalty, self._point, self._gradients).any(axis=0)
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


def _examine_axes(problem: Problem, point: Array, hessian: Array) -> Exchange[Evidence]:
    """Bracket the optimum along each principal axis, or without a whole Hessian along the gradient and the point.

    That is proof only for a smooth function, so the gradient of an objective must also change in proportion.
    """
    tol = _tolerance(problem)
    penalty = _penalty_of(problem)
    floor = problem.traits.floor or ZERO
    diagonal = np.ones_like(point) if not hessian.size else np.diag(hessian) if hessian.ndim == 2 else hessian
    radii = tolerances(point, diagonal, tol, floor)
    point = snapped(penalty, point, radii)
    rounding = ROUNDING * abs(hessian) @ abs(point) if hessian.ndim == 2 else np.zeros_like(point)
    axes = (
        principal_axes(hessian, penalty.piece(point).is_free, len(point))
        if hessian.ndim == 2
        else np.empty((0, len(point)))
    )
    steps = np.vstack([as_long_as(axes, radii), tol * (point if point.any() else point + floor)])
    if not problem.traits.is_likelihood:
        doubt, unanswered = yield from _nudged(problem, point, radii)
        if doubt:
            return Evidence(False, None, doubt)
        steps = np.vstack([steps, unanswered]) if unanswered.any() else steps
    lengths = np.linalg.norm(steps, axis=1)
    units = steps / lengths[:, None]
    wide = _WIDE * np.maximum(lengths / min(tol, _WIDE), floor)
    found = yield from slopes(problem, point, units, np.column_stack([lengths, -lengths, wide, -wide]), rounding)
    ahead, behind, far_ahead, far_behind = found.T
    downhill = np.vstack([steps[ahead < 0], -steps[behind > 0]])
    if len(downhill):
        is_concave = ((ahead < 0) & (behind > 0)).any() and problem.noise is None
        return Evidence(False, None, "negative curvature" if is_concave else None, ways_on=downhill)
    flat = units[(far_ahead <= 0) | (far_behind >= 0)]
    if len(flat) and (yield from _fades(problem, point, flat, rounding)):
        return Evidence(False, None, falls_for_ever=True)
    return Evidence(True, None, None, point, 2 * radii / tol, flat=flat if len(flat) else None, is_smooth=True)


def _nudged(problem: Problem, point: Array, radii: Array) -> Exchange[tuple[Doubt | None, Array]]:
    """Nudge every coefficient downhill. Return any cause for doubt, and the nudges that no rising slope has answered.

    A coefficient on a flat tail or on a ridge hides among the others. So those whose own slopes have not risen are
    nudged again by themselves, until none is left or none rises.
    """
    penalty = _penalty_of(problem)
    (here,), sizes = yield from _gradients_at(point[None])
    if abs(here).max() > SMALL * STEEPEST:
        return "overflow", np.zeros_like(point)
    rounding = ROUNDING * sizes + _noise(problem)
    pull = _pull(penalty, point, here)
    onward = np.where(point < problem.origin, -1.0, 1.0)
    ways = np.where(abs(pull) > rounding, -np.sign(pull), onward)
    nudge = penalty.clip(point + _GROWTH * radii * ways * _is_free(penalty, point, here)) - point
    (near, far), _ = yield from _gradients_at(point + np.outer([1 / _GROWTH, 1], nudge))
    if norm(near - here) > max(norm(far - here) / 4, _GROWTH * norm(rounding)):
        return "kink", nudge
    while True:
        rises = np.sign(nudge) * _pull(penalty, point + nudge, far) > rounding
        nudge = nudge * ~rises
        if not (rises.any() and nudge.any()):
            return None, nudge
        (far,), _ = yield from _gradients_at((point + nudge)[None])


def _fades(problem: Problem, point: Array, axes: Array, rounding: Array) -> Exchange[bool]:
    """Return whether on some axis the slope has not reached 0 but only sunk out of sight, as for exp(-x) or 1/x."""
    for axis in (point / (norm(point) or 1.0), *axes[:8]):
        reach = float(point @ axis)
        base = point - reach * axis
        outward = np.sign(reach) * axis[None]
        of_start = min(max(float(outward[0] @ problem.origin), 0.0), abs(reach))
        ends = np.array([[of_start, abs(reach) / ZERO]])
        (inner, beyond) = (yield from slopes(problem, base, outward, ends, rounding))[0]
        length = abs(reach)
        for _ in range(_ZOOMS if inner < 0 and beyond <= 0 else 0):
            found = (yield from slopes(problem, base, outward, np.linspace(length, 0, _GRID)[None], rounding))[0]
            falling = -found[found < 0]
            if len(falling) > _GRID / 2:
                # A slope may grow as a sixth power of its distance from a zero, but no faster.
                halfway = falling[len(falling) // 2]
                is_underflow = ZERO * halfway < 2.0**-FRACTION_BITS
                if halfway > 2**6 * falling[len(falling) // 4] or is_underflow:
                    return True
                break
            length *= max(len(falling), 1) / (_GRID - 1)
    return False


def _gradients_at(points: Array, near: int = 1) -> Exchange[tuple[Array, Array]]:
    """Return the total gradient at each point, and the sizes of the terms that the `near` first were summed from."""
    rows = (yield from ask(GradientsAt(points=points, near=near))).reshape(-1, points.shape[1])
    return rows[1:], rows[0]


def _tolerance(problem: Problem) -> float:
    return max(problem.settings.tol, FINEST)


def _noise(problem: Problem) -> Array | float:
    return 0.0 if problem.noise is None else problem.noise


def _limit(problem: Problem) -> Doubt:
    return "rounding" if problem.noise is None else "noise"


def _penalty_of(problem: Problem) -> Penalty:
    far = np.full_like(problem.origin, np.inf)
    return problem.penalty or Penalty(l1=np.zeros_like(far), lower=-far, upper=far)


def _pull(penalty: Penalty, point: Array, gradient: Array) -> Array:
    """Return the shortest subgradient of the function with its penalty."""
    least = np.where(point <= penalty.lower, -np.inf, np.where(point > 0, penalty.l1, -penalty.l1))
    most = np.where(point >= penalty.upper, np.inf, np.where(point < 0, -penalty.l1, penalty.l1))
    return gradient + (-gradient).clip(least, most)


def _is_free(penalty: Penalty, point: Array, gradient: Array) -> Flags:
    """Return the coefficients that no bound and no kink of the L1 term holds firmly in place."""
    is_pushed_off = _pull(penalty, point, gradient) != 0
    return (
        penalty.piece(point).is_free
        | is_pushed_off
        | ((gradient == 0) & (penalty.l1 == 0) & (penalty.lower < penalty.upper))
    )


def size_of_zero(point: Array) -> float:
    return max(SMALL * float(abs(point).max()), ZERO)


def _sizes(problem: Problem, point: Array) -> Array:
    """Return what each coefficient's tolerance is relative to."""
    sizes = np.where(abs(point) > min(_tolerance(problem), ZERO) * ZERO, abs(point), ZERO)
    return sizes if problem.least_sizes is None else np.maximum(sizes, problem.least_sizes)


def _scales(problem: Problem, point: Array, doubt: Array) -> Array:
    """Return what each coefficient's error is relative to: itself, unless it cannot be told from 0."""
    sizes = _sizes(problem, point)
    return np.where(abs(point) > doubt, sizes, np.maximum(sizes, size_of_zero(point)))


def tolerances(point: Array, diagonal: Array, tol: float, floor: float) -> Array:
    """Return by how little each coefficient must move to count as at rest."""
    units = hessians.diagonal_root(diagonal)
    others = np.minimum(norm(units * point) / units, norm(point))
    return tol / 2 * np.maximum(abs(point), np.maximum(SMALL * others, max(floor, 1e-30)))


def principal_axes(hessian: Array, is_free: Flags, dimension: int) -> Array:
    """Return conjugate directions among the free coefficients, and each of the others alone."""
    alone = np.eye(dimension)
    if hessian.ndim != 2 or is_free.sum() < 2:
        return alone
    _, directions = hessians.conjugate_directions(hessian[np.ix_(is_free, is_free)])
    return np.vstack([directions.T @ alone[is_free], alone[~is_free]])


def as_long_as(axes: Array, radii: Array) -> Array:
    """Scale each axis so that it moves some coefficient by just its tolerance, and none by more."""
    return axes / abs(axes / radii).max(axis=1, keepdims=True)


def snapped(penalty: Penalty, point: Array, radii: Array) -> Array:
    """Put coefficients that a line search has left beside a kink on that kink."""
    piece = penalty.piece(point)
    return np.where(point - piece.low < radii, piece.low, np.where(piece.high - point < radii, piece.high, point))
