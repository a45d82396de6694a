"""An agent's own constraints, by the method of multipliers. Neither they nor the multipliers leave the agent.

With the multiplier lambda and the penalty rho, the agent adds to its gradient

    a set, or a term with a prox:    rho (z - prox(z, 1/rho)),  z = x + lambda/rho
    constraints c(x) <= 0:           J(x)' max(0, lambda + rho c(x))

The network minimises that smooth sum. Each agent then takes what it has just added, before any J, as its new lambda.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import ObjectiveError
from abnet.base.fixed import STEEPEST
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.differences import forward_difference
from abnet.core.objectives.members import Members, OwnFunction

Product = Callable[[Array], Array]
_SHORTEST = 1e-9
_LONGEST = 1e-5
"""Of the point's size: the steps of a difference of a prox."""
_ROUNDING = 1e-15
_CHECK_STEP = 1e-3
_CHECK_ERROR = 2e-2
"""A jacobian is checked by differences over this part of the point's size, and may be off by this part."""
_WITHIN = 1e-2
"""Between those, the step is this part of the distance to the set, so that it does not cross the boundary."""


class Term(Protocol):
    def gradient(self, x: Array, rho: float) -> Array: ...

    def hessian_product(self, x: Array, rho: float) -> Product: ...

    def update(self, x: Array, rho: float, scales: Array) -> tuple[float, float]:
        """Take the new multiplier, and return the residual: how far it has moved, over rho.

        That is given as a distance, and as the largest part of any coefficient's or constraint's own scale.
        """
        ...

    def violation(self, x: Array) -> float: ...

    def sizes(self, x: Array, rho: float) -> Array:
        """Return the sizes of the numbers that its gradient is made from, which set its rounding."""
        ...


class Proximal:
    """A convex term that is known by its prox. That of a set is the projection, whatever the step."""

    def __init__(self, function: OwnFunction, own: CustomObjective, is_set: bool, step: float | None = None) -> None:
        self._function = function
        self._evaluations = own.evaluations
        self._step = step
        self._is_set = is_set
        self._multiplier = np.zeros(own.dimension)

    def _gap(self, z: Array, rho: float) -> Array:
        steps = () if self._is_set else (self._step or 1 / rho,)
        self._evaluations.solves += 1
        point = self._function.values(z, *steps, shape=z.shape)
        if np.isnan(point).any() and (abs(z) < STEEPEST).all():
            raise ObjectiveError(f"Its objective's {'project' if self._is_set else 'prox'} gave NaN at a finite point.")
        return z - point

    def gradient(self, x: Array, rho: float) -> Array:
        return rho * self._gap(x + self._multiplier / rho, rho)

    def hessian_product(self, x: Array, rho: float) -> Product:
        z = x + self._multiplier / rho
        gap = self._gap(z, rho)
        if self._is_set and not gap.any():
            return np.zeros_like

        def product(v: Array) -> Array:
            unit = abs(v) / (np.linalg.norm(v) or 1.0)
            size = float(np.maximum(abs(z), abs(gap)) @ unit) or float(abs(z).max()) or 1.0
            across = float(abs(gap) @ unit)
            room = gap @ gap / max(across, 1e-300) if self._is_set else across
            h = np.clip(_WITHIN * room, _SHORTEST * size, _LONGEST * size) / (np.linalg.norm(v) or 1.0)
            change: Array = self._gap(z + h * v, rho) - gap
            return rho * change / h

        return product

    def update(self, x: Array, rho: float, scales: Array) -> tuple[float, float]:
        earlier = self._multiplier
        self._multiplier = self.gradient(x, rho)
        residual = abs(self._multiplier - earlier) / rho
        return float(np.linalg.norm(residual)), float((residual / scales).max())

    def violation(self, x: Array) -> float:
        return float(np.linalg.norm(self._gap(x, 1.0))) if self._is_set or self._step else 0.0

    def sizes(self, x: Array, rho: float) -> Array:
        pull = abs(self.gradient(x, rho))
        # Within its set a projection may still round, by a part of the largest coefficient.
        if self._is_set and 0 < pull.max() <= rho * _ROUNDING * abs(x).max():
            return np.full_like(x, rho * abs(x).max())
        normal = pull / (np.linalg.norm(pull) or 1.0)
        return pull + rho * (abs(x) * (pull.any() or not self._is_set) + normal * (normal @ abs(x)))


class Inequalities:
    """Smooth functions that must be at most 0. Each is weighted to have a gradient of length 1, as a distance has."""

    def __init__(self, values: OwnFunction, jacobian: OwnFunction, inside: Callable[[Array], Array]) -> None:
        self._values = values
        self._jacobian = jacobian
        self._inside = inside
        self._multipliers = np.empty(0)
        self._weights = np.empty(0)

    def _at(self, x: Array) -> Array:
        return self._values.values(self._inside(x), shape=self._weights.shape if self._weights.size else None)

    def _rows(self, x: Array, count: int) -> Array:
        return self._jacobian.values(self._inside(x), shape=(count, len(x)))

    def weigh_at(self, x: Array) -> None:
        """Set the weights. Where a constraint is slack its gradient may vanish, and its value then sets the scale."""
        values = self._at(x)
        lengths = np.linalg.norm(self._rows(x, len(values)), axis=1)
        lengths = np.maximum(lengths, -values / max(1.0, float(np.linalg.norm(x))))
        if not np.isfinite([values, lengths]).all():
            raise ObjectiveError("Its constraints or their jacobian are NaN or infinite. Give them bounds or a start.")
        self._check_jacobian(self._inside(x), values)
        self._weights = np.where(lengths > 0, lengths, 1.0) ** -2
        self._multipliers = self._multipliers if self._multipliers.size else np.zeros_like(values)

    def _check_jacobian(self, x: Array, values: Array) -> None:
        """Refuse a jacobian that differences contradict. A row may be any positive multiple, which changes no answer.

        A slope lies between the differences on its two sides, so neither curvature nor a kink looks like a mistake.
        """
        steps = _CHECK_STEP * (abs(x).max() or 1.0) * np.cos(np.arange(1, len(x) + 1) ** np.array([[1.5], [2], [2.5]]))
        for step in steps:
            step[(self._inside(x + step) != x + step) | (self._inside(x - step) != x - step)] = 0.0
        ahead = np.array([self._at(x + step) - values for step in steps])
        behind = np.array([values - self._at(x - step) for step in steps])
        measured = (ahead + behind) / 2
        claimed = steps @ self._rows(x, len(values)).T
        multiples = (measured * claimed).sum(axis=0).clip(0.0) / np.maximum((claimed**2).sum(axis=0), 1e-300)
        rounding = np.finfo(np.float32).eps * abs(values)
        allowed = abs(ahead - behind).max(axis=0) + _CHECK_ERROR * abs(measured).max(axis=0) + rounding
        wrong = np.flatnonzero((abs(measured - multiples * claimed) > allowed).any(axis=0))
        if wrong.size:
            raise ObjectiveError(
                f"Row {wrong[0]} of its objective's jacobian is not the gradient of constraint {wrong[0]}, as "
                "differences show. Check that it is not transposed."
            )

    def _pulls(self, x: Array, rho: float) -> Array:
        if not self._weights.size:
            self.weigh_at(x)
        return np.maximum(self._multipliers + rho * self._weights * self._at(x), 0.0)

    def gradient(self, x: Array, rho: float) -> Array:
        pulls = self._pulls(x, rho)
        return pulls @ self._rows(x, len(pulls)) if pulls.any() else np.zeros_like(x)

    def hessian_product(self, x: Array, rho: float) -> Product:
        pulls = self._pulls(x, rho)
        if not pulls.any():
            return np.zeros_like
        rows = self._rows(x, len(pulls))
        stiffness = rho * self._weights * (pulls > 0)

        def pull_at(point: Array) -> Array:
            return pulls @ self._rows(point, len(pulls))

        return lambda v: stiffness * (rows @ v) @ rows + forward_difference(pull_at, x, pulls @ rows, v, growths=0)

    def update(self, x: Array, rho: float, scales: Array) -> tuple[float, float]:
        pulls = self._pulls(x, rho)
        residuals = abs(pulls - self._multipliers) / (rho * self._weights)
        distance = float(np.linalg.norm(residuals * np.sqrt(self._weights)))
        own_scales = np.maximum(abs(self._rows(x, len(pulls))) @ scales, 1e-100)
        self._multipliers = pulls
        self.weigh_at(x)
        return distance, float((residuals / own_scales).max())

    def violation(self, x: Array) -> float:
        return float(self._at(x).max(initial=0.0))

    def sizes(self, x: Array, rho: float) -> Array:
        pulls = self._pulls(x, rho)
        return pulls @ abs(self._rows(x, len(pulls)))


def terms_of(members: Members, own: CustomObjective, violation_only: bool = False) -> list[Term]:
    """Return the terms for an objective's `project`, `prox` and `constraints`.

    For the violation alone a prox takes a vanishing step, which makes it the projection on its term's domain.
    """
    step = 1e-100 if violation_only else None
    project, prox, values, jacobian = map(members.function, ("project", "prox", "constraints", "jacobian"))
    terms: list[Term] = [Proximal(function, own, function is project, step) for function in (project, prox) if function]
    return [*terms, Inequalities(values, jacobian, own.inside)] if values and jacobian else terms


class Augmented:
    """The augmented Lagrangian: an objective with its terms. While rho is 0 it is the objective alone."""

    def __init__(self, own: CustomObjective, terms: list[Term]) -> None:
        self._own = own
        self._terms = terms
        self.rho = 0.0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._own, name)

    @property
    def _in_use(self) -> list[Term]:
        return self._terms if self.rho else []

    def gradient(self, x: Array) -> Array:
        return sum((term.gradient(x, self.rho) for term in self._in_use), self._own.gradient(x))

    def shifted_gradient(self, origin: Array, there: Array) -> Product:
        own = self.gradient(origin)
        return lambda x: self.gradient(x) - own + there

    def hessian(self, x: Array) -> Array:
        return self._own.hessian(x) + self._of_terms(x, np.eye(len(x)))

    def hessian_in(self, x: Array, basis: Array) -> Array:
        return self._own.hessian_in(x, basis) + self._of_terms(x, basis)

    def _of_terms(self, x: Array, basis: Array) -> Array:
        hessian = np.zeros((basis.shape[1],) * 2)
        for term in self._in_use:
            hessian += np.array(list(map(term.hessian_product(x, self.rho), basis.T))) @ basis
        return (hessian + hessian.T) / 2

    def hessian_product(self, x: Array) -> Product:
        of_own = self._own.hessian_product(x)
        of_terms = [term.hessian_product(x, self.rho) for term in self._in_use]
        return lambda v: sum((product(v) for product in of_terms), of_own(v))

    def sizes(self, x: Array) -> Array:
        """Return the sizes of the numbers that its terms' gradients are made from."""
        return sum((term.sizes(x, self.rho) for term in self._in_use), np.zeros_like(x))

    def update(self, x: Array, scales: Array) -> Array:
        """Update every multiplier, and return the norms of both kinds of residual."""
        return np.linalg.norm([(0.0, 0.0), *(term.update(x, self.rho, scales) for term in self._terms)], axis=0)

    def violation(self, x: Array) -> float:
        return max((term.violation(x) for term in self._terms), default=0.0)
