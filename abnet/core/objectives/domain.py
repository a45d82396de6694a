"""Keeping every call of an objective strictly within its own bounds."""

from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.differences import Gradient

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
