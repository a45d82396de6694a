"""An agent's copy of the preconditioner P."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base.arrays import Array


class Preconditioner:
    def __init__(self) -> None:
        self.factor: Array | None = None
        self.matrix: Array = np.array(1.0)
        self._directions: Array = np.empty(0)

    def renew(self, factor: Array | None, directions: Array | None = None) -> None:
        """What is None stays as it is."""
        if factor is not None:
            self.factor, self.matrix = factor, factor @ factor.T if factor.ndim == 2 else factor**2
        if directions is not None:
            self._directions = directions

    def times(self, step_size: float) -> Callable[[Array], Array]:
        """The function eta P v."""
        scaled, directions = np.asarray(step_size * self.matrix), self._directions
        if directions.size:
            return lambda v: scaled * v + step_size * (directions @ v) @ directions
        # Not `scaled.__mul__`: NumPy would take a large array for a temporary, and overwrite it.
        return scaled.dot if scaled.ndim == 2 else partial(np.multiply, scaled)
