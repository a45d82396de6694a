"""Evidence of an optimum that needs no faith in a Hessian.

If the slope of a convex function points back towards a point at both ends of a segment, the minimum along that line
is on the segment. The test is made along every principal axis, so a Hessian only chooses where to look.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import line_search
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, slopes

_WIDE = 1e-4
"""At this relative distance, a unique optimum should show a slope above rounding."""
_FAR = 1e6
"""A slope that has not turned at this multiple of the point's distance is taken never to turn."""
_GRID = 65
"""One exchange measures this many slopes along an axis, which divide it into 64 parts."""
_ZOOMS = 25
"""Each zoom at least halves the axis, so this many find where a slope vanishes to seven digits."""
_FADING = 64.0
"""A slope may grow by this factor when its distance from a zero doubles, as a sixth power does."""
SMALL = 1e-3
"""A coefficient below this part of the others is held to their tolerance, so that 0 can be reached."""

AXES_EVERY = 8
"""A search tries the single axes after this many Newton steps, which ends a zigzag in a valley."""
_MOST_DOWNHILL = 20
"""Each line search costs exchanges, so a search follows this many axes before it takes a new Hessian."""


class Found(NamedTuple):
    outcome: Literal["optimum", "flat", "unbounded", "stuck"]
    """At a `flat` optimum, points around it are as good."""
    point: Array
    steps: int
    totals: Totals | None = None
    """Those at the point, if they are at hand and no curvature is needed."""
    hessian: Array | None = None
    """One from within the tolerance of the point."""


Watch = Callable[[Array, Array], bool]
"""Is told of each point and its gradient, and says whether to go on."""


class OptimalityCheck(NamedTuple):
    """What the slopes around a point show."""

    downhill: Array
    """Steps that lead down, one to a row."""
    flat: Array
    """Unit axes on which the objective does not rise on both sides."""


def check_optimality(
    problem: Problem, point: Array, steps: Array, tol: float, floor: float, rounding: Array
) -> Exchange[OptimalityCheck]:
    """Measure the slopes on both sides of a point.

    `steps` has a row for each axis, as long as the tolerance along it.
    """
    lengths = np.linalg.norm(steps, axis=1)
    axes = steps / lengths[:, None]
    wide = _WIDE * np.maximum(lengths / min(tol, _WIDE), floor)
    found = yield from slopes(problem, point, axes, np.column_stack([lengths, -lengths, wide, -wide]), rounding)
    ahead, behind, far_ahead, far_behind = found.T
    return OptimalityCheck(
        np.vstack([steps[ahead < 0], -steps[behind > 0]]), axes[(far_ahead <= 0) | (far_behind >= 0)]
    )


def fading_axis(problem: Problem, point: Array, axes: Array, rounding: Array) -> Exchange[Array | None]:
    """Find an axis on which the slope has not reached 0 but only sunk below rounding, as that of exp(-x) does."""
    for axis in (point / (norm(point) or 1.0), *axes[:8]):
        reach = float(point @ axis)
        base = point - reach * axis
        outward = np.sign(reach) * axis[None]
        (inner, beyond) = (yield from slopes(problem, base, outward, np.array([[0, _FAR * abs(reach)]]), rounding))[0]
        length = abs(reach)
        for _ in range(_ZOOMS if inner < 0 and beyond <= 0 else 0):
            found = (yield from slopes(problem, base, outward, np.linspace(length, 0, _GRID)[None], rounding))[0]
            falling = -found[found < 0]
            if len(falling) > _GRID / 2:
                if falling[len(falling) // 2] > _FADING * falling[len(falling) // 4]:
                    return axis
                break
            length *= len(falling) / (_GRID - 1)
    return None


def tolerances(point: Array, diagonal: Array, tol: float, floor: float) -> Array:
    """Return each coefficient's tolerance."""
    units = hessians.diagonal_root(diagonal)
    others = np.minimum(norm(units * point) / units, norm(point))
    return tol / 2 * np.maximum(abs(point), np.maximum(SMALL * others, max(floor, 1e-30)))


def arrived(problem: Problem, point: Array, check: OptimalityCheck, rounding: Array, count: int) -> Exchange[Found]:
    if not len(check.flat):
        return Found("optimum", point, count)
    fading = yield from fading_axis(problem, point, check.flat, rounding)
    return Found("flat" if fading is None else "unbounded", point, count)


def follow_downhill(problem: Problem, point: Array, check: OptimalityCheck, rounding: Array) -> Exchange[Array]:
    """Return a better point, from searching along the axes that the evidence shows to lead down."""
    for step in check.downhill[:_MOST_DOWNHILL]:
        point = yield from line_search(problem, point, step, rounding)
    return point


def as_long_as(axes: Array, radii: Array) -> Array:
    """Scale each axis so that it moves some coefficient by just its tolerance, and none by more."""
    return axes / abs(axes / radii).max(axis=1, keepdims=True)
