"""Limited-memory BFGS: an inverse Hessian that is learnt from how the total gradient changes."""

from collections import deque

from abnet.base.arrays import Array
from abnet.steering import hessians

_MEMORY = 30


class LimitedMemory:
    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
        self._last: tuple[Array, Array] | None = None

    def step(self, point: Array, gradient: Array, factor: Array) -> Array:
        """The two-loop recursion, around the inverse Hessian that has this factor."""
        if self._last:
            s, y = point - self._last[0], gradient - self._last[1]
            if (sy := float(s @ y)) > 0:
                self._pairs.append((s, y, sy))
        self._last = point, gradient
        q, alphas = -gradient, []
        for s, y, sy in reversed(self._pairs):
            alphas.append(s @ q / sy)
            q = q - alphas[-1] * y
        q = hessians.solve(factor, q)
        if self._pairs:
            _, y, sy = self._pairs[-1]
            q *= sy / (y @ hessians.solve(factor, y))
        for (s, y, sy), alpha in zip(self._pairs, reversed(alphas), strict=True):
            q += (alpha - y @ q / sy) * s
        return q
