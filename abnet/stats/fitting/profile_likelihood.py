"""Finding where to start a model that is convex for a fixed variance parameter s, but not in all its parameters.

The profile is the least loss at each s. It is followed from 0 upwards on totals, every dip is narrowed down, and the
deepest gives a start around which the loss is convex.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.newton.line_search import Descent
from abnet.core.solver.queries import Exchange, ask, probe
from abnet.stats.fitting.problem import ModelProblem
from abnet.stats.fitting.result_fields import ClosingSums

_FIRST = 0.1
_RATIO = 3.0
"""The profile is taken at 0.1, 0.3 and so on. It is convex over about this ratio of s around a minimum."""
_AT_LEAST = 2.0
"""It is followed this far even if it rises, since a second dip may lie beyond one at 0."""
_LEAST = 1e-6
"""A smaller s counts as 0."""
_CLOSE = 0.1
"""A start is near enough once Newton's method would change s by less than this part."""
_NARROWINGS = 40
_STEPS = 60
_NEGLIGIBLE = 1e-9
_ROUGH = 3e-3
"""The other parameters need be no better than to this part of what the profile has changed since 0."""


class Profiled(NamedTuple):
    """The profile at one s, and the point that attains it."""

    point: Array
    loss: float
    slope: float
    curvature: float
    drift: Array
    """How that point moves with s."""

    @property
    def s(self) -> float:
        return float(self.point[-1])

    @property
    def step(self) -> float:
        return -self.slope / self.curvature if self.curvature > 0 else math.inf


def best_start(problem: ModelProblem, plain_fit: Array) -> Exchange[Array | None]:
    """Return a point near the optimum, whose last value is 0 if that is the best s. Return None if s is endless."""
    assert problem.model.largest_variance_parameter is not None
    at_zero = yield from _profile(problem, plain_fit, 0.0, None)
    dips = [at_zero] if at_zero.curvature >= 0 else []
    last = at_zero
    is_falling = not dips
    while (is_falling and last.s < problem.model.largest_variance_parameter) or last.s < _AT_LEAST:
        here = yield from _profile(problem, last.point, _RATIO * last.s or _FIRST, at_zero.loss)
        if is_falling and here.slope >= 0:
            dips.append((yield from _narrowed(problem, last, here, at_zero)))
        is_falling = here.slope < 0
        last = here
    best = min(dips, key=lambda dip: dip.loss, default=None)
    if best is None or (is_falling and last.loss < best.loss):
        return None
    if best.s and problem.model.has_closing_sums and not problem.settings.is_penalised:
        closing = yield from ask(ClosingSums(point=best.point))
        if problem.model.does_better_without_end(closing, 2 * best.loss):
            return None
    return best.point


def _narrowed(problem: ModelProblem, low: Profiled, high: Profiled, at_zero: Profiled) -> Exchange[Profiled]:
    """Return the dip between a falling and a rising end, by Newton's method where that stays between them."""
    for _ in range(_NARROWINGS):
        nearer = min((end for end in (low, high) if end.s), key=lambda end: abs(end.step) / end.s)
        if abs(nearer.step) <= _CLOSE * nearer.s and low.s <= nearer.s + nearer.step <= high.s:
            point = nearer.point + nearer.step * nearer.drift
            return nearer._replace(point=point, loss=nearer.loss + nearer.step * nearer.slope / 2)
        if high.s < _LEAST:
            return at_zero
        s = nearer.s + nearer.step
        if not low.s * (1 + _CLOSE) < s < high.s * (1 - _CLOSE):
            s = math.sqrt(low.s * high.s) or high.s / _RATIO
        here = yield from _profile(problem, nearer.point, s, at_zero.loss)
        if here.slope < 0:
            low = here
        else:
            high = here
        if high.s - low.s < _CLOSE**2 * high.s:
            break
    return here


def _profile(problem: ModelProblem, start: Array, s: float, loss_at_zero: float | None) -> Exchange[Profiled]:
    """Minimise the loss over the other parameters by Newton's method, halving any step that fits worse."""
    point = np.append(start[:-1], s)
    totals, _ = yield from probe(problem, point, "full")
    if totals is None:
        raise InputError("The likelihood is too small for a number. Rescale the target, its weights or its offset.")
    descent = Descent(problem, point, totals, "full")
    for _ in range(_STEPS):
        found = _by_one_step(problem, descent.point, descent.totals, descent.loss)
        change = 0.0 if loss_at_zero is None else abs(found.loss - loss_at_zero)
        negligible = max(_NEGLIGIBLE, 1e-13 * abs(descent.loss), _ROUGH * min(change, problem.moments.rows))
        if descent.loss - found.loss <= negligible:
            break
        yield from descent.try_step(found.point - descent.point)
    return found


def _by_one_step(problem: ModelProblem, point: Array, totals: Totals, loss: float) -> Profiled:
    """Return the profile of the quadratic that these totals give."""
    hessian = totals.curvature
    held = hessian.copy()
    held[-1] = held[:, -1] = 0.0
    held[-1, -1] = 1.0
    gradient = np.append(totals.gradient[:-1], 0.0)
    step = -problem.newton_step(point, gradient, hessians.inverse_factor(problem.metric(held)))
    step[-1] = 0.0
    change = gradient @ step + step @ held @ step / 2
    is_free = np.ones(len(point), bool)
    if problem.penalty:
        change += problem.penalty.value(point + step) - problem.penalty.value(point)
        is_free = problem.penalty.piece(point + step).is_free
    drift = np.zeros_like(point)
    drift[is_free] = -hessians.solve(hessians.inverse_factor(held[np.ix_(is_free, is_free)]), hessian[-1, is_free])
    drift[-1] = 1.0
    return Profiled(point + step, loss + change, totals.gradient[-1] + hessian[-1] @ step, hessian[-1] @ drift, drift)
