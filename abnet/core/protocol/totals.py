"""The layout of the totals that steer a run.

A long total goes in two steps. The first bounds each number of the second, which can then be a 64-bit fraction of its
bound, at a sixth of the size: a Hessian's entries by its diagonal, and a vector's by the sum of the sites' greatest.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from abnet.base.arrays import Array, Flags, Packed
from abnet.base.errors import NetworkError

Curvature = Literal["full", "diagonal", "exact diagonal", "scores", "information"] | None
"""The Hessian, a diagonal that is safe for AB to step by, the Hessian's own diagonal, the sum of the outer products of
the rows' gradients, or the expected information."""
_LONG = 2048


class Totals(NamedTuple):
    """The sums over all sites at one point, or one site's part of them."""

    point: Packed
    """The sum of the agents' own estimates, or empty if all were given the same point."""
    gradient: Packed
    curvature: Packed
    """The Hessian, its diagonal, or empty."""
    deviance: float = 0.0
    rows_against: float = 0.0


@lru_cache(maxsize=2)
def _upper(p: int) -> Flags:
    return ~np.tri(p, k=-1, dtype=np.bool_)


def _bounds(matrix: Array) -> Array:
    """Return a b for which no entry is beyond 2 sqrt(b_i b_j). The diagonal does, where a loss is convex.

    Only in its last parameter may a model's loss not be.
    """
    bounds = abs(np.diag(matrix))
    is_curved = bounds[:-1] > 0
    needed = (matrix[-1, :-1][is_curved] ** 2 / bounds[:-1][is_curved]).max(initial=0.0)
    if needed > 2 * bounds[-1]:
        bounds[-1] = needed
    return bounds


class Layout(NamedTuple):
    """Says how `Totals` are flattened into the numbers that are masked."""

    dimension: int
    kind: Curvature
    has_one_scale: bool
    """Whether the coordinates are standardised, so that a vector's entries can share a bound."""
    has_point: bool = False

    @property
    def _head(self) -> int:
        """Return how many numbers come before the curvature."""
        return 2 + (2 if self.has_point else 1) * self.dimension

    @property
    def is_matrix(self) -> bool:
        return self.kind in ("full", "scores", "information")

    @property
    def is_long(self) -> bool:
        return self.dimension**2 > 2 * _LONG if self.is_matrix else self.dimension > _LONG and self.has_one_scale

    def split(self, totals: Totals) -> tuple[Array, Array]:
        """Return the numbers of the first step and of the second, if there is one."""
        point, gradient, curvature, *scalars = totals
        rest = curvature[_upper(self.dimension)] if self.is_matrix else curvature
        if not self.is_long:
            return np.concatenate([scalars, point, gradient, rest]), np.empty(0)
        if self.is_matrix:
            return np.concatenate([scalars, point, gradient, _bounds(curvature)]), rest
        vectors = np.concatenate([point, gradient, rest])
        return np.append(scalars, abs(vectors).reshape(-1, self.dimension).max(axis=1)), vectors

    def bounds(self, first: Array) -> Array:
        """Return the bounds that stand at the end of the first step's total."""
        return first[self._head :] if self.is_matrix else first[2:]

    def units(self, bounds: Array) -> Array:
        """Return what each number of the second step is a fraction of."""
        bounds = np.where(bounds > 0, bounds, bounds.max() or 1.0)
        if self.is_matrix:
            root = np.sqrt(bounds)
            return np.outer(root, root)[_upper(self.dimension)]
        return np.repeat(bounds, self.dimension)

    def join(self, first: Array, second: Array) -> Totals:
        """Rebuild the totals from the numbers of both steps."""
        p = self.dimension
        flat = np.concatenate([first[: len(first) - len(self.bounds(first))], second]) if self.is_long else first
        of_curvature = p * (p + 1) // 2 if self.is_matrix else p if self.kind else 0
        if len(flat) != self._head + of_curvature:
            raise NetworkError("A total has the wrong size. Check that all participants run the same abnet.")
        scalars, point, gradient, curvature = np.split(flat, [2, self._head - p, self._head])
        if self.is_matrix:
            upper = curvature
            curvature = np.empty((p, p))
            curvature[_upper(p)] = curvature.T[_upper(p)] = upper
        return Totals(point, gradient, curvature, *scalars.tolist())
