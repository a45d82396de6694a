"""An agent's step under a penalty."""

import numpy as np

from abnet.base.arrays import Array
from abnet.methods.penalty import Metric, Penalty

_MOST_STEPS = 25
"""Of the active-set method in one round. Each of them leads down, and near the answer two are enough."""
_HASTE, _FASTEST = 2.0, 0.6
"""The pull to a kink waits for no gradient, so it may be this much stronger than the step, up to this rate."""
_PULL = 0.4
"""Without a whole Hessian the step bears no relation to H's scale. H is then scaled so that a coefficient at a kink is
drawn there at this rate, which is about what a stable step does in the steepest direction."""


class ProximalStep:
    def __init__(self, penalty: Penalty, factor: Array | None, step_size: float, share: float) -> None:
        factor = np.ones_like(penalty.l1) if factor is None else factor
        self._step_size, self._kink_step = step_size, max(step_size, min(_HASTE * step_size, _FASTEST / share))
        if factor.ndim == 1:
            factor, self._step_size, self._kink_step = factor * np.sqrt(step_size / _PULL), _PULL, _PULL
        self._penalty, self._metric, self._share = penalty, Metric(factor), share
        self._last: tuple[Array | None, Array | None, Array] = None, None, factor

    def __call__(self, x: Array, y: Array) -> Array:
        gap = self._gap(x, y)
        return np.where(self._is_free, self._step_size, self._kink_step) * gap

    def tracker(self, x: Array, y: Array) -> Array:
        """y with this agent's share of the penalty's subgradient, which does tend to 0."""
        return self._metric.times(self._gap(x, y))

    def _gap(self, x: Array, y: Array) -> Array:
        if self._last[0] is not x or self._last[1] is not y:
            z = self._metric.minimiser(self._penalty, x, y / self._share, _MOST_STEPS)
            self._last, self._is_free = (x, y, self._share * (x - z)), self._penalty.piece(z).is_free
        return self._last[2]
