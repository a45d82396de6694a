"""What the protocol needs from a site's f_i."""

from collections.abc import Callable
from typing import Protocol

from abnet.base.records import Array
from abnet.models.coordinates import Coordinates


class Objective(Protocol):
    dimension: int
    is_quick: bool
    """Whether a gradient is sure to take only a few milliseconds."""

    def gradient(self, x: Array) -> Array: ...

    def hessian(self, x: Array) -> Array: ...

    def hessian_in(self, x: Array, basis: Array) -> Array:
        """B' H B, as accurately as it can be had."""
        ...

    def hessian_diagonal(self, x: Array) -> Array: ...

    def hessian_product(self, x: Array) -> Callable[[Array], Array]: ...

    def deviance(self, x: Array) -> float: ...

    def rows_against(self, direction: Array) -> int:
        """How many rows would be fitted worse by going for ever in this direction."""
        ...


class RowObjective(Objective, Protocol):
    """The objective of a model on a site's rows."""

    def move_to(self, coordinates: Coordinates) -> None: ...
