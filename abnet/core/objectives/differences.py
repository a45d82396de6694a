"""Hessians from differences of gradients, with every call strictly within the objective's own bounds."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.base.fixed import fits

Gradient = Callable[[Array], Array]

_RELATIVE_STEP = 1e-5
_ABOVE_ROUNDING = 1e-9
"""A relative change of the gradient that still has six digits."""
_AGREEMENT = 1e-4
_SHRINK = 8.0
_GROW = 1e3
FEW = 8
"""Up to this many coefficients, a Hessian from differences costs no more than a line search."""
_NOISY_STEP = 1e-3


def any_direction(dimension: int) -> Array:
    """Return a fixed vector that has no pattern, and so is unlikely to be special to an objective."""
    return np.cos(np.arange(dimension) ** 2.0)


def coarse_hessian(gradient: Gradient, x: Array, noise: float) -> Array:
    """Return a Hessian from steps that are long enough to rise well above the gradient's noise."""
    here = gradient(x)
    sizes = np.maximum(abs(x), abs(x).mean() or 1.0)
    rows = []
    for axis, size in zip(np.eye(len(x)), sizes, strict=True):
        step = _NOISY_STEP * size
        change = gradient(x + step * axis) - here
        wanted = noise / _NOISY_STEP / max(float(np.linalg.norm(change)), noise, 1e-300)
        if wanted > _SHRINK:
            step = min(wanted * step, size / 2)
            change = gradient(x + step * axis) - here
        rows.append(change / step)
    return np.array(rows)


def plain_hessian(gradient: Gradient, x: Array) -> Array:
    """Return a Hessian from forward differences. Where they are many, a flat is not searched far for curvature."""
    here = gradient(x)
    if len(x) > FEW:
        v = any_direction(len(x))  # A convex function that is flat in such a direction is flat in all.
        change = gradient(x + _GROW * _first_step(x, v) * v) - here
        if _length(change) < _ABOVE_ROUNDING * _length(here):
            return np.zeros((len(x), len(x)))
    steps = _RELATIVE_STEP * np.maximum(abs(x), 1.0)
    return _forward_differences(gradient, x, here, np.eye(len(x)), steps, growths=3 if len(x) <= FEW else 1)


def _length(v: Array) -> float:
    return math.sqrt(v.dot(v))


def _first_step(x: Array, v: Array) -> float:
    length = _length(v)
    return _RELATIVE_STEP * max(1.0, float(abs(x) @ abs(v)) / length) / length


def forward_difference(gradient: Gradient, x: Array, here: Array, v: Array, growths: int = 3) -> Array:
    """Return H v, usually at the cost of one gradient. `here` is the gradient at x."""
    if not v.any():
        return v
    return _forward_differences(gradient, x, here, v[None], np.array([_first_step(x, v)]), growths).ravel()


def _forward_differences(gradient: Gradient, x: Array, here: Array, axes: Array, steps: Array, growths: int) -> Array:
    """Return H v for each axis v. Far from the optimum a short step is lost in rounding, and is then lengthened."""

    def changes_along(chosen: Indices | slice) -> Array:
        return np.array(list(map(gradient, x + steps[chosen, None] * axes[chosen]))) - here

    changes = changes_along(slice(None))
    for _ in range(growths):
        (lost,) = np.nonzero(~(np.sqrt(np.vecdot(changes, changes)) >= _ABOVE_ROUNDING * _length(here)))
        if not len(lost):
            break
        steps[lost] *= _GROW
        changes[lost] = changes_along(lost)
    return changes / steps[:, None]


def central_difference(gradient: Gradient, x: Array, v: Array) -> Array:
    """Return H v, with a step that shrinks until it no longer matters, since the curvature may change on any scale."""

    def estimate(h: float) -> tuple[Array, bool]:
        ahead = gradient(x + h * v)
        behind = gradient(x - h * v)
        is_noise = (ahead - behind) @ v < _ABOVE_ROUNDING * (abs(ahead) @ abs(v))
        return (ahead - behind) / (2 * h), not is_noise

    h = _first_step(x, v)
    product, is_clear = estimate(h)
    if not is_clear:
        longer, is_clear = estimate(h * _GROW)
        return longer if is_clear and fits(longer) else product
    shortest = max(1e-12 * float(abs(x) @ abs(v) / (v @ v)), 1e-25 * h)
    while (h := h / _SHRINK) > shortest:
        closer, is_clear = estimate(h)
        if not is_clear and np.isfinite(product).all():
            return product if closer @ v > product @ v / 2 else closer
        product, before = closer, product
        if abs((product - before) @ v) <= _AGREEMENT * abs(product @ v):
            break
    return product


_NEAREST_TO_ZERO = 1e-40
"""An objective is called no nearer than this to a bound of 0, so that 1/x still fits a masked total."""
_LONGEST = 1e-5
_SHORTEST = 1e-9
"""Of a coefficient's size: the steps of a difference. Near a bound the curvature may change fast."""


class Domain(NamedTuple):
    """The box just inside an objective's bounds."""

    lower: Array
    upper: Array

    @classmethod
    def between(cls, lower: Array | None, upper: Array | None) -> "Domain | None":
        """Return the box inside these bounds, or None if there are none."""
        given = lower if upper is None else upper
        if given is None:
            return None
        low, high = (np.full_like(given, far) if b is None else b for b, far in ((lower, -np.inf), (upper, np.inf)))
        inner = (
            np.maximum(np.nextafter(low, high), low + _NEAREST_TO_ZERO),
            np.minimum(np.nextafter(high, low), high - _NEAREST_TO_ZERO),
        )
        return cls(*np.where(inner[0] <= inner[1], inner, (low, high)))

    def inside(self, x: Array) -> Array:
        """Return the nearest point of the box.

        An agent's estimate may stray outside on its way, and then takes the gradient of that point.
        """
        return np.nan_to_num(x).clip(self.lower, self.upper)

    def hessian(self, gradient: Gradient, x: Array) -> Array:
        """Estimate the Hessian by differences that lead away from the nearer bound."""
        x = self.inside(x)
        below = x - self.lower
        above = self.upper - x
        size = np.maximum(abs(x), 1.0)
        steps = np.minimum(
            (_LONGEST * np.minimum(below, above)).clip(_SHORTEST * size, _LONGEST * size), np.maximum(below, above)
        )
        here = gradient(x)
        rows = np.zeros((len(x), len(x)))
        for j, step in enumerate(np.where(above >= below, steps, -steps)):
            if step:
                rows[j] = (gradient(x + step * np.eye(1, len(x), j)[0]) - here) / step
        return rows


def term_sizes(function: object, x: Array, gradient: Array) -> Array:
    """Return the sizes of the numbers that a gradient was made from, which set its rounding."""
    sizes = getattr(function, "sizes", None)
    return abs(gradient) if sizes is None else abs(gradient) + sizes(x)
