"""A user's own objective: a dimension, a gradient, and perhaps a Hessian, a start and bounds. It may move."""

import numbers
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import ObjectiveError
from abnet.base.fixed import fits
from abnet.core.objectives.differences import (
    Domain,
    central_difference,
    coarse_hessian,
    forward_difference,
    plain_hessian,
)
from abnet.core.objectives.members import Members, OwnFunction
from abnet.core.objectives.noise import seems_noisy
from abnet.core.objectives.objective import Evaluations

_WITHOUT_GRADIENT = {"project", "prox", "constraints", "lower", "upper"}
"""With any of these an objective needs no smooth term."""


class CustomObjective:
    """Calls the functions of a user's objective, and checks what they return."""

    is_quick = False

    def __init__(self, members: Members, l2_share: float = 0.0) -> None:
        used = members.used
        dimension = used.get("dimension")
        names = used.get("names")
        is_flat = "gradient" not in used and not _WITHOUT_GRADIENT.isdisjoint(used)
        if not isinstance(dimension, numbers.Integral) or not (is_flat or callable(used.get("gradient"))):
            raise ObjectiveError("Its objective needs a whole number `dimension` and a function `gradient`.")
        self.dimension = int(dimension)
        if not 1 <= self.dimension <= limits.DIMENSION:
            raise ObjectiveError(f"Its objective has dimension {dimension}; the limits are 1 and {limits.DIMENSION:,}.")
        self.names = None if names is None else [str(name) for name in names]
        if self.names is not None and not len(set(self.names)) == len(self.names) == self.dimension:
            raise ObjectiveError(f"Its objective must have {dimension} different names, or none.")
        self.start, self.lower, self.upper = (self._vector(n, used.get(n)) for n in ("start", "lower", "upper"))
        self._domain = Domain.between(self.lower, self.upper)
        self.has_hessian = "hessian" in used or is_flat
        self.l2_share = l2_share
        self.evaluations = Evaluations()
        self.noise: float | None = None
        """The size of its gradient's noise, if it has any, or 0 while that is not measured."""
        self.advance = members.function("advance")
        self.finish = members.function("finish")
        self._gradient = members.function("gradient") or OwnFunction("gradient", np.zeros_like)
        self._hessian = OwnFunction("hessian", lambda x: np.diag(0 * x)) if is_flat else members.function("hessian")

    def _vector(self, name: str, given: Any) -> Array | None:
        """Return a start or a bound as a vector. One number stands for all, and in a bound None stands for no bound."""
        if given is None:
            return None
        absent = {"lower": -np.inf, "upper": np.inf}.get(name, np.nan)
        with suppress(TypeError, ValueError):
            values = np.array([absent if v is None else v for v in np.broadcast_to(given, self.dimension)], np.float64)
            if (np.isfinite(values) | (values == absent)).all():
                return values
        raise ObjectiveError(f"Its objective's `{name}` must be {self.dimension} numbers.")

    def inside(self, x: Array) -> Array:
        """Return the nearest point at which its functions may be called."""
        return self._domain.inside(x) if self._domain else x

    def gradient(self, x: Array) -> Array:
        self.evaluations.gradients += 1
        gradient = self._gradient.vector(self._domain.inside(x) if self._domain else x)
        return gradient + self.l2_share * x if self.l2_share else gradient

    def look_for_noise(self, x: Array) -> None:
        if seems_noisy(self.gradient, x) or self._gradient.is_single_precision:
            self.noise = 0.0

    @property
    def is_noisy(self) -> bool:
        return self.noise is not None

    def shifted_gradient(self, origin: Array, there: Array) -> Callable[[Array], Array]:
        own = self.gradient(origin)

        def shifted(x: Array) -> Array:
            gradient = self.gradient(x)  # This is a copy, so it may be changed.
            gradient -= own
            gradient += there
            return gradient

        return shifted

    def hessian(self, x: Array) -> Array:
        """Return the user's Hessian, or else one from differences of the gradient."""
        identity = np.eye(self.dimension)
        if self._hessian is not None:
            self.evaluations.hessians += 1
            hessian = self._hessian.values(self.inside(x), shape=identity.shape) + self.l2_share * identity
        else:
            by_differences = partial(coarse_hessian, noise=self.noise or 0.0) if self.is_noisy else plain_hessian
            hessian = (self._domain.hessian if self._domain else by_differences)(self.gradient, x)
            if not (fits(hessian) or self._domain or self.is_noisy):  # The step has met a wall.
                return self.hessian_in(x, identity)
        return (hessian + hessian.T) / 2

    def hessian_in(self, x: Array, basis: Array) -> Array:
        """Return B' H B for a basis B, from careful central differences if the user gave no Hessian."""
        if self._hessian is not None or self.is_noisy:
            return basis.T @ self.hessian(x) @ basis
        hessian = np.array([central_difference(self.gradient, x, column) for column in basis.T]) @ basis
        # Of an entry's two estimates, the one from the flatter direction is the less noisy.
        curvature = abs(np.diag(hessian))
        hessian = np.where(curvature[:, None] <= curvature, hessian, hessian.T)
        return (hessian + hessian.T) / 2

    def hessian_diagonal(self, x: Array, is_cautious: bool) -> Array:
        """Return ones. The objective is too wide for its diagonal to be found, so every coordinate counts the same."""
        return np.ones(self.dimension)

    def hessian_product(self, x: Array) -> Callable[[Array], Array]:
        return partial(forward_difference, self.gradient, x, self.gradient(x))

    def score_products(self, x: Array) -> Array:
        raise ObjectiveError("An objective of its own has no rows, and so no robust standard errors.")

    def information(self, x: Array) -> Array:
        return self.hessian(x)

    def deviance(self, x: Array) -> float:
        return 0.0

    def rows_against(self, direction: Array) -> int:
        return 1
