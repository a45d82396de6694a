"""Evidence from all around a point, for where a Newton step proves nothing.

Any convex function is at its optimum if 0 lies in the convex hull of the gradients close by, with the normals of the
active bounds. That takes two gradients for each coefficient and a few more, so a wide point gets a cheaper test.
"""

from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.base.fixed import STEEPEST
from abnet.core.objectives.differences import any_direction
from abnet.core.protocol.outcome import Doubt, Evidence
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.evidence import (
    ZERO,
    as_long_as,
    examine_smooth,
    gradients_at,
    is_free_at,
    limit_of,
    noise_of,
    penalty_of,
    principal_axes,
    pull_at,
    scales_of,
    sizes_of,
    snapped,
    tolerance_of,
    tolerances,
)
from abnet.core.solver.hessians import norm
from abnet.core.solver.probes import GROWTH, LOST_IN_ROUNDING, MOST_FLATS, WIDE, Probes, fading
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, slopes

SOFT = SMALL**2
"""An axis with less than this part of the greatest curvature is soft: the slopes across it hide its own."""


def examine(problem: Problem, point: Array, totals: Totals, may_polish: bool = True) -> Exchange[Evidence]:
    """Return the evidence about a point that has these totals. It may be about one Newton step further on."""
    evidence = yield from examine_smooth(problem, point, totals, may_polish)
    if evidence.scales is not None:
        return evidence
    return (yield from examine_around(problem, point if evidence.point is None else evidence.point, totals.curvature))


def examine_around(problem: Problem, point: Array, hessian: Array) -> Exchange[Evidence]:
    """Return the evidence of the slopes and gradients around a point. A Hessian only chooses where to look."""
    if problem.traits.is_likelihood or len(point) > DIFFERENCED:
        return (yield from examine_wide(problem, point, hessian, earlier=hessian))
    penalty = penalty_of(problem)
    radii = tolerance_of(problem) / 2 * sizes_of(problem, point)
    point = snapped(penalty, point, radii)
    steps = as_long_as(principal_axes(hessian, penalty.piece(point).is_free, len(point)), radii)
    probes = Probes(problem, point)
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
    return (yield from _bracket(problem, point, radii, probes))


def _bracket(problem: Problem, point: Array, radii: Array, probes: Probes) -> Exchange[Evidence]:
    """Look further out from a point at which no probe leads down, for its error and for any flat."""
    ways_on = yield from _along_the_way(problem, point, radii)
    if len(ways_on):
        return Evidence(False, None, probes.doubt, ways_on=ways_on)
    reach, flat = yield from probes.bracket()
    faded = yield from fading(problem, point, flat, probes.rounding)
    if faded:
        return faded
    if len(probes.over_the_edge):
        return Evidence(False, None, "negative curvature", ways_on=probes.over_the_edge)
    if len(flat) and _has_lost_its_slope(problem, point, flat, probes.rounding):
        return LOST_IN_ROUNDING
    reach = np.maximum(reach, radii)
    scales = scales_of(problem, point, reach)
    error = float((reach / scales).max())
    doubt = probes.doubt or (limit_of(problem) if error > tolerance_of(problem) else None)
    return Evidence(True, error, doubt, point, scales, flat=flat if len(flat) else None)


def _has_lost_its_slope(problem: Problem, point: Array, flat: Array, rounding: Array) -> bool:
    """Return whether a slope along these flat axes has led far out, to where rounding would hide it.

    The first gradient may show that slope. One that is slight beside the others shows only in how far the run has gone:
    mostly along these axes, until the rounding has grown to many times what a run's own slopes would leave.
    """
    if SMALL * norm(point) <= norm(problem.origin):
        return False
    way = point - problem.origin
    across = way - np.linalg.pinv(flat) @ (flat @ way)
    first_slopes = abs(flat @ problem.start.gradient)
    was_sloping = first_slopes > SMALL * abs(flat) @ abs(problem.start.gradient)
    has_run_away = norm(across) < norm(way) / 2 and SOFT * norm(rounding) > ROUNDING * norm(problem.start.gradient)
    is_hidden = abs(flat) @ rounding > SMALL * first_slopes
    return bool((was_sloping & is_hidden).any() or has_run_away)


def _along_the_way(problem: Problem, point: Array, radii: Array) -> Exchange[Array]:
    """Return the steps along the line from the start that still fall, as no noise would, far beyond the tolerance.

    Every other probe may meet the walls of a narrow valley, but a run that has gone far has gone along it.
    """
    way = point - problem.origin
    if not way.any():
        return np.empty((0, len(point)))
    steps = GROWTH * as_long_as(np.vstack([way, -way]), radii)
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    found = yield from slopes(problem, point, steps / lengths, lengths * np.linspace(1, 2, 5), np.zeros_like(point))
    is_steady = found.max(axis=1) < found.min(axis=1) / 2
    is_easing = (found[:, -1] < 0) & (np.diff(found) > 0).all(axis=1)
    falling: Array = steps[is_steady | is_easing]
    return falling


def examine_wide(problem: Problem, point: Array, hessian: Array, earlier: Array) -> Exchange[Evidence]:
    """Take the cheap test, and then look closely along any axis that it or an `earlier` Hessian shows to be soft."""
    evidence = yield from _examine_axes(problem, point, hessian)
    if problem.traits.is_likelihood or not evidence.is_optimal or evidence.point is None:
        return evidence
    axes = yield from _soft_axes(problem, evidence.point, earlier)
    if evidence.flat is not None:
        axes = np.vstack([axes, evidence.flat[:MOST_FLATS]])
    return (yield from examine_valley(problem, evidence, axes))


def _soft_axes(problem: Problem, point: Array, hessian: Array) -> Exchange[Array]:
    """Return the Newton step within the soft directions of a Hessian as one axis, or no axis if it has none."""
    is_free = penalty_of(problem).piece(point).is_free
    none = np.empty((0, len(point)))
    if hessian.ndim != 2 or not is_free.any():
        return none
    among_free = hessian[np.ix_(is_free, is_free)]
    if hessians.is_well_conditioned(among_free, SOFT):
        return none
    curvatures, directions = hessians.conjugate_directions(among_free)
    ratios = abs(curvatures) / (curvatures[-1] or 1.0)
    soft = directions[:, ratios < SOFT]
    (gradient,), _ = yield from gradients_at(point[None])
    slopes_along = pull_at(penalty_of(problem), point, gradient)[is_free] @ soft
    if not slopes_along.any():
        slopes_along = any_direction(len(slopes_along))
    axis = np.zeros_like(point)
    axis[is_free] = soft @ (slopes_along / np.maximum(ratios[ratios < SOFT], hessians.SINGULAR))
    return axis[None] if axis.any() else none


def examine_valley(problem: Problem, evidence: Evidence, axes: Array) -> Exchange[Evidence]:
    """Return what is left of the cheap evidence about a wide point, after the close test along these few axes."""
    point = evidence.point
    if point is None or not len(axes):
        return evidence
    problem = replace(problem, least_sizes=evidence.scales)
    radii = tolerance_of(problem) / 2 * sizes_of(problem, point)
    across = radii * any_direction(len(point))  # The rounding depends on how steep the valley's sides are.
    steps = as_long_as(np.vstack([axes, across]), radii)
    probes = Probes(problem, point)
    yield from probes.begin(np.vstack([steps, -steps]))
    if len(probes.downhill):
        return Evidence(False, None, probes.doubt, ways_on=probes.downhill)
    close = yield from _bracket(problem, point, radii, probes)
    if not close.is_optimal:
        return close
    if close.is_flat:
        return evidence._replace(flat=close.flat)
    # A few axes can show that the error is large, but not that it is small.
    return evidence._replace(error=close.error, doubt=close.doubt) if close.doubt else evidence


def _examine_axes(problem: Problem, point: Array, hessian: Array) -> Exchange[Evidence]:
    """Bracket the optimum along each principal axis, or without a whole Hessian along the gradient and the point.

    That is proof only for a smooth function, so the gradient of an objective must also change in proportion.
    """
    tol = tolerance_of(problem)
    penalty = penalty_of(problem)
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
    wide = WIDE * np.maximum(lengths / min(tol, WIDE), floor)
    found = yield from slopes(problem, point, units, np.column_stack([lengths, -lengths, wide, -wide]), rounding)
    ahead, behind, far_ahead, far_behind = found.T
    downhill = np.vstack([steps[ahead < 0], -steps[behind > 0]])
    if len(downhill):
        is_concave = ((ahead < 0) & (behind > 0)).any() and problem.noise is None
        return Evidence(False, None, "negative curvature" if is_concave else None, ways_on=downhill)
    flat = units[(far_ahead <= 0) | (far_behind >= 0)]
    faded = yield from fading(problem, point, flat, rounding)
    return faded or Evidence(True, None, None, point, 2 * radii / tol, flat=flat if len(flat) else None, is_smooth=True)


def _nudged(problem: Problem, point: Array, radii: Array) -> Exchange[tuple[Doubt | None, Array]]:
    """Nudge every coefficient downhill. Return any cause for doubt, and the nudges that no rising slope has answered.

    A coefficient on a flat tail or on a ridge hides among the others. So those whose own slopes have not risen are
    nudged again by themselves, until none is left or none rises.
    """
    penalty = penalty_of(problem)
    (here,), sizes = yield from gradients_at(point[None])
    if abs(here).max() > SMALL * STEEPEST:
        return "overflow", np.zeros_like(point)
    rounding = ROUNDING * sizes + noise_of(problem)
    pull = pull_at(penalty, point, here)
    onward = np.where(point < problem.origin, -1.0, 1.0)
    ways = np.where(abs(pull) > rounding, -np.sign(pull), onward)
    nudge = penalty.clip(point + GROWTH * radii * ways * is_free_at(penalty, point, here)) - point
    (near, far), _ = yield from gradients_at(point + np.outer([1 / GROWTH, 1], nudge))
    if norm(near - here) > max(norm(far - here) / 4, GROWTH * norm(rounding)):
        return "kink", nudge
    while True:
        rises = np.sign(nudge) * pull_at(penalty, point + nudge, far) > rounding
        nudge = nudge * ~rises
        if not (rises.any() and nudge.any()):
            return None, nudge
        (far,), _ = yield from gradients_at((point + nudge)[None])
