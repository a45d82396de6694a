"""An agent's copy of the preconditioner P."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base.arrays import Array


class Preconditioner:
    """The matrix P, held as its factor and any directions that were learnt since."""

    def __init__(self) -> None:
        self.factor: Array | None = None
        self.matrix: Array = np.array(1.0)
        self._directions: Array = np.empty(0)

    def renew(self, factor: Array | None, directions: Array | None = None) -> None:
        """Take up a new factor or new directions. An argument that is None leaves that part as it is."""
        if factor is not None:
            self.factor = factor
            self.matrix = factor @ factor.T if factor.ndim == 2 else factor**2
        if directions is not None:
            self._directions = directions

    def times(self, step_size: float) -> Callable[[Array], Array]:
        """Return the function eta P v."""
        scaled = np.asarray(step_size * self.matrix)
        directions = self._directions
        if directions.size:
            return lambda v: scaled * v + step_size * (directions @ v) @ directions
        # Not `scaled.__mul__`: NumPy would take a large array for a temporary, and overwrite it.
        return scaled.dot if scaled.ndim == 2 else partial(np.multiply, scaled)
