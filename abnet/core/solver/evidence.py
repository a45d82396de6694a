"""Evidence about a point: whether it is the optimum, and how near. No solver's own belief counts here.

A smooth function is near its optimum if a Newton step is short, and three nearby gradients show that the Hessian is
true. Where that fails, `around.py` looks further.
"""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.own_site import GradientsAt
from abnet.core.protocol.outcome import Doubt, Evidence
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import ROUNDING, SMALL, Exchange, ask

FINEST = 1e-14
"""No finer tolerance can be shown with 16 digits."""
ZERO = 1e-6
"""A coefficient has no relative error at 0, so one that cannot be told from 0 counts as at least this large."""
_MISMATCH = 1e-2
"""A Hessian is true if it predicts nearby gradients to this part."""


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


def examine_smooth(problem: Problem, point: Array, totals: Totals, may_polish: bool = True) -> Exchange[Evidence]:
    """Take a Newton step, and test there that the Hessian is true. If it is, the evidence has `scales`."""
    tol = tolerance_of(problem)
    penalty = penalty_of(problem)
    unknown = Evidence(False, None)
    if totals.curvature.ndim != 2 or problem.traits.is_likelihood:
        return unknown
    is_free = is_free_at(penalty, point, totals.gradient)
    hessian = totals.curvature[np.ix_(is_free, is_free)]
    if is_free.any() and not hessians.is_well_conditioned(hessian, hessians.SINGULAR):
        return unknown
    inverse = np.zeros_like(totals.curvature)
    if is_free.any():
        factor = hessians.inverse_factor(hessian)
        inverse[np.ix_(is_free, is_free)] = factor @ factor.T
    piece = penalty.piece(point, np.where(is_free, -pull_at(penalty, point, totals.gradient), 0.0))
    polished = (point - inverse @ (totals.gradient + piece.slope)).clip(piece.low, piece.high)

    rounding = ROUNDING * abs(totals.curvature) @ abs(polished) + noise_of(problem)
    allowed = _MISMATCH if problem.noise is None else _MISMATCH**0.5
    directions = np.cos(np.arange(1, len(point) + 1) ** np.array([[2.0], [2.5]])) * [[1], [-1]]
    blur = _blur(inverse, rounding)
    for _ in range(2):  # The first probes may show more rounding than they were made for.
        lengths = np.maximum(min(tol, SMALL) * sizes_of(problem, polished), blur / allowed) * is_free
        nearby = (polished + lengths * directions).clip(piece.low, piece.high)
        gradients, sizes = yield from gradients_at(np.vstack([polished, nearby]))
        blur = _blur(inverse, rounding + ROUNDING * sizes)
        if (blur <= lengths / 8).all():
            break
    rest = inverse @ pull_at(penalty, polished, gradients[0])
    stays_held = not is_free_at(penalty, polished, gradients[0])[~is_free].any()
    contracts = abs(rest) <= np.maximum(abs(polished - point) / 4, np.maximum(2 * blur, _MISMATCH * lengths))
    if not (stays_held and contracts.all()):
        return unknown

    judged = polished if may_polish else point
    optimum = polished - rest
    scales = scales_of(problem, optimum, blur + SMALL * abs(rest))
    gap = abs(judged - optimum)
    error = float(((gap + blur) / scales).max())
    mismatch = abs((gradients[1:] - gradients[0]) @ inverse - (nearby - polished))
    if (mismatch > allowed * lengths + 2 * blur).any():
        return Evidence(False, error, point=judged)
    is_optimal = bool((gap <= np.maximum(tol * scales - blur, 2 * blur)).all())
    doubt = limit_of(problem) if is_optimal and error > tol else None
    return Evidence(is_optimal, error, doubt, judged, scales, is_smooth=True)


def _blur(inverse: Array, rounding: Array) -> Array:
    """Return how far the gradient's rounding moves the optimum. The entries round apart, so their squares add."""
    return np.asarray(np.linalg.norm(inverse * rounding, axis=1))


def gradients_at(points: Array, near: int = 1) -> Exchange[tuple[Array, Array]]:
    """Return the total gradient at each point, and the sizes of the terms that the `near` first were summed from."""
    rows = (yield from ask(GradientsAt(points=points, near=near))).reshape(-1, points.shape[1])
    return rows[1:], rows[0]


def tolerance_of(problem: Problem) -> float:
    return max(problem.settings.tol, FINEST)


def noise_of(problem: Problem) -> Array | float:
    return 0.0 if problem.noise is None else problem.noise


def limit_of(problem: Problem) -> Doubt:
    return "rounding" if problem.noise is None else "noise"


def penalty_of(problem: Problem) -> Penalty:
    far = np.full_like(problem.origin, np.inf)
    return problem.penalty or Penalty(l1=np.zeros_like(far), lower=-far, upper=far)


def pull_at(penalty: Penalty, point: Array, gradient: Array) -> Array:
    """Return the shortest subgradient of the function with its penalty."""
    least = np.where(point <= penalty.lower, -np.inf, np.where(point > 0, penalty.l1, -penalty.l1))
    most = np.where(point >= penalty.upper, np.inf, np.where(point < 0, -penalty.l1, penalty.l1))
    return gradient + (-gradient).clip(least, most)


def is_free_at(penalty: Penalty, point: Array, gradient: Array) -> Flags:
    """Return the coefficients that no bound and no kink of the L1 term holds firmly in place."""
    is_pushed_off = pull_at(penalty, point, gradient) != 0
    return (
        penalty.piece(point).is_free
        | is_pushed_off
        | ((gradient == 0) & (penalty.l1 == 0) & (penalty.lower < penalty.upper))
    )


def size_of_zero(point: Array) -> float:
    return max(SMALL * float(abs(point).max()), ZERO)


def sizes_of(problem: Problem, point: Array) -> Array:
    """Return what each coefficient's tolerance is relative to."""
    sizes = np.where(abs(point) > min(tolerance_of(problem), ZERO) * ZERO, abs(point), ZERO)
    return sizes if problem.least_sizes is None else np.maximum(sizes, problem.least_sizes)


def scales_of(problem: Problem, point: Array, doubt: Array) -> Array:
    """Return what each coefficient's error is relative to: itself, unless it cannot be told from 0."""
    sizes = sizes_of(problem, point)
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
