"""An agent's step under a penalty."""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.objectives.penalty import Metric, Penalty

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
    """Takes the place of eta P y under an L1 term or bounds. `methods/penalty.py` has the equations."""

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
        self._last: tuple[Array | None, Array | None, Array] = None, None, factor

    def __call__(self, x: Array, y: Array) -> Array:
        gap = self._gap(x, y)
        return np.where(self._is_free, self._step_size, self._kink_step) * gap

    def tracker(self, x: Array, y: Array) -> Array:
        """Return y plus this agent's share of the penalty's subgradient. Unlike y alone, that tends to 0."""
        return self._metric.times(self._gap(x, y))

    def _gap(self, x: Array, y: Array) -> Array:
        if self._last[0] is not x or self._last[1] is not y:
            z = self._metric.minimiser(self._penalty, x, y / self._share, _MOST_STEPS)
            self._last = (x, y, self._share * (x - z))
            self._is_free = self._penalty.piece(z).is_free
        return self._last[2]
