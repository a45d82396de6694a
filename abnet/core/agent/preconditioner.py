"""An agent's copy of the preconditioner P, and the step that it takes with P under a penalty."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base.arrays import Array, Flags, LastValue
from abnet.core.objectives.penalty import Metric, Penalty


class Preconditioner:
    """The matrix P, held as its factor."""

    def __init__(self) -> None:
        self.factor: Array | None = None
        self.matrix: Array = np.array(1.0)

    def renew(self, factor: Array | None) -> None:
        if factor is not None:
            self.factor = factor
            self.matrix = factor @ factor.T if factor.ndim == 2 else factor**2

    def times(self, step_size: float) -> Callable[[Array], Array]:
        """Return the function eta P v."""
        scaled = np.asarray(step_size * self.matrix)

        # Not `scaled.__mul__`: NumPy would take a large array for a temporary, and overwrite it.
        return scaled.dot if scaled.ndim == 2 else partial(np.multiply, scaled)


_MOST_STEPS = 25
"""The active-set method takes at most this many steps in a round.

Each leads down, and near the answer two are enough.
"""
_HASTE = 2.0
_FASTEST = 0.6
"""The pull to a kink waits for no gradient, so it may be this much stronger than the step, up to this rate."""
_PULL = 0.4
"""Without a whole Hessian the step bears no relation to H's scale. H is then scaled so that a coefficient at a kink is
drawn there at this rate, which is about what a stable step does in the steepest direction."""


class ProximalStep:
    """Takes the place of eta P y under an L1 term or bounds. `objectives/penalty.py` has the equations."""

    def __init__(self, penalty: Penalty, factor: Array | None, step_size: float, share: float) -> None:
        factor = np.ones_like(penalty.l1) if factor is None else factor
        self._step_size = step_size
        self._kink_step = max(step_size, min(_HASTE * step_size, _FASTEST / share))
        if factor.ndim == 1:
            factor = factor * np.sqrt(step_size / _PULL)
            self._step_size = _PULL
            self._kink_step = _PULL
        self._penalty = penalty
        self._metric = Metric(factor)
        self._share = share
        self._gap_at = LastValue(self._gap_and_freedom)

    def __call__(self, x: Array, y: Array) -> Array:
        gap, is_free = self._gap_at(x, y)
        return np.where(is_free, self._step_size, self._kink_step) * gap

    def tracker(self, x: Array, y: Array) -> Array:
        """Return y plus this agent's share of the penalty's subgradient. Unlike y alone, that tends to 0."""
        return self._metric.times(self._gap_at(x, y)[0])

    def _gap_and_freedom(self, x: Array, y: Array) -> tuple[Array, Flags]:
        z = self._metric.minimiser(self._penalty, x, y / self._share, _MOST_STEPS)
        return self._share * (x - z), self._penalty.piece(z).is_free
