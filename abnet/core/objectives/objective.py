"""The interface of a site's own function f_i, which is all that the protocol needs of it."""

from collections.abc import Callable
from typing import Protocol

from abnet.base.arrays import Array


class Objective(Protocol):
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

    def hessian_diagonal(self, x: Array) -> Array:
        """Return the diagonal to take steps by. It may overstate the curvature, except that of an intercept."""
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
