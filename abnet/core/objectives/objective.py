"""The interface of a site's own function f_i, which is all that the protocol needs of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from abnet.base.arrays import Array
from abnet.base.records import Record


class LocalFunction(Protocol):
    """A smooth function of the parameters, from a model on a site's rows or from the user's own code."""

    dimension: int
    is_quick: bool
    """Whether a gradient is sure to take only a few milliseconds."""

    def gradient(self, x: Array) -> Array: ...

    def shifted_gradient(self, origin: Array, there: Array) -> Callable[[Array], Array]:
        """Return the function g(x) - g(origin) + there, from which the objective's own linear part is gone."""
        ...

    def hessian(self, x: Array) -> Array: ...

    def hessian_in(self, x: Array, basis: Array) -> Array:
        """Return B' H B for a basis B, as accurately as it can be had."""
        ...

    def hessian_diagonal(self, x: Array, is_cautious: bool) -> Array:
        """Return the diagonal to step by. A cautious one may overstate the curvature, except that of an intercept."""
        ...

    def hessian_product(self, x: Array) -> Callable[[Array], Array]: ...

    def score_products(self, x: Array) -> Array:
        """Return the sum of the outer products of the rows' gradients, or the clusters': the meat of a sandwich."""
        ...

    def information(self, x: Array) -> Array:
        """Return the expected information, which is the Hessian's mean over the outcomes."""
        ...

    def deviance(self, x: Array) -> float: ...

    def rows_against(self, direction: Array) -> int:
        """Return how many rows would be fitted worse by going for ever in this direction."""
        ...


class Traits(Record):
    """What the solver may assume of a problem. The defaults assume nothing, as suits an agent's own objective."""

    is_likelihood: bool = False
    """Whether it has a deviance, and an exact Hessian that changes by a bounded factor along a bounded step."""
    is_quadratic: bool = False
    has_intercept: bool = False
    """Whether the first coefficient sets the unit in which errors are measured."""
    floor: float = 0.0
    """The size that a smaller optimum counts as having, or 0 if the problem has no units."""
    start_fits_worst: bool = False
    """Whether a deviance far above that of the start shows that the step is too long."""
    may_be_unbounded: bool = False
    """Whether separation is worth looking for."""
    has_flats: bool = False
    """Whether it is flat in places, as a dual function is. Its Hessian at one point then says little of the next."""
    moves: bool = False
    """Whether it changes from round to round, so that a gradient that stays large is no sign of trouble."""


@dataclass
class Evaluations:
    gradients: int = 0
    hessians: int = 0
    solves: int = 0


class Counted:
    """An objective whose evaluations are counted. A Hessian's diagonal or product costs about a gradient."""

    def __init__(self, objective: LocalFunction, evaluations: Evaluations) -> None:
        self._objective = objective
        self._evaluations = evaluations
        self.gradient = self._as_gradient(objective.gradient)
        self.hessian_diagonal = self._as_gradient(objective.hessian_diagonal)
        self.hessian = self._as_hessian(objective.hessian)
        self.hessian_in = self._as_hessian(objective.hessian_in)
        self.score_products = self._as_hessian(objective.score_products)
        self.information = self._as_hessian(objective.information)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._objective, name)

    def shifted_gradient(self, origin: Array, there: Array) -> Callable[[Array], Array]:
        return self._as_gradient(self._objective.shifted_gradient(origin, there))

    def hessian_product(self, x: Array) -> Callable[[Array], Array]:
        return self._as_gradient(self._objective.hessian_product(x))

    def _as_gradient(self, function: Callable[..., Array]) -> Callable[..., Array]:
        def counted(*arguments: Any) -> Array:
            self._evaluations.gradients += 1
            return function(*arguments)

        return counted

    def _as_hessian(self, function: Callable[..., Array]) -> Callable[..., Array]:
        def counted(*arguments: Array) -> Array:
            self._evaluations.hessians += 1
            return function(*arguments)

        return counted
