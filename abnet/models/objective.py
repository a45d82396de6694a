"""What the protocol needs from a site's f_i."""

from collections.abc import Callable
from typing import Protocol

from abnet.base.arrays import Array


class Objective(Protocol):
    dimension: int
    is_quick: bool
    """Whether a gradient is sure to take only a few milliseconds."""

    def gradient(self, x: Array) -> Array: ...

    def shifted_gradient(self, origin: Array, there: Array) -> Callable[[Array], Array]:
        """The function g(x) - g(origin) + there, from which the objective's own linear part is gone."""
        ...

    def hessian(self, x: Array) -> Array: ...

    def hessian_in(self, x: Array, basis: Array) -> Array:
        """B' H B, as accurately as it can be had."""
        ...

    def hessian_diagonal(self, x: Array) -> Array: ...

    def hessian_product(self, x: Array) -> Callable[[Array], Array]: ...

    def score_products(self, x: Array) -> Array:
        """The sum of the outer products of the rows' gradients, or the clusters': the meat of a sandwich."""
        ...

    def deviance(self, x: Array) -> float: ...

    def rows_against(self, direction: Array) -> int:
        """How many rows would be fitted worse by going for ever in this direction."""
        ...
