"""Products of a Hessian with a vector, estimated from differences of gradients."""

from collections.abc import Callable

import numpy as np

from abnet.base.arrays import Array

Gradient = Callable[[Array], Array]

_RELATIVE_STEP = 1e-5
_ABOVE_ROUNDING = 1e-9
"""A relative change of the gradient that still has six digits."""
_AGREEMENT = 1e-4
_SHRINK = 8.0
_GROW = 1e3


def _first_step(x: Array, v: Array) -> float:
    length = float(np.linalg.norm(v))
    return _RELATIVE_STEP * max(1.0, float(abs(x) @ abs(v)) / length) / length


def forward_difference(gradient: Gradient, x: Array, here: Array, v: Array) -> Array:
    """Return H v, usually at the cost of one gradient. `here` is the gradient at x."""
    if not v.any():
        return v
    h = _first_step(x, v)
    change = gradient(x + h * v) - here
    # Far from the optimum a short step is lost in the rounding of a large gradient.
    for _ in range(3):
        if np.linalg.norm(change) >= _ABOVE_ROUNDING * np.linalg.norm(here):
            break
        h *= _GROW
        change = gradient(x + h * v) - here
    return change / h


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
        return longer if is_clear and np.isfinite(longer).all() else product
    shortest = max(1e-12 * float(abs(x) @ abs(v) / (v @ v)), 1e-25 * h)
    while (h := h / _SHRINK) > shortest:
        closer, is_clear = estimate(h)
        if not is_clear and np.isfinite(product).all():
            return product if closer @ v > product @ v / 2 else closer
        product, before = closer, product
        if abs((product - before) @ v) <= _AGREEMENT * abs(product @ v):
            break
    return product
