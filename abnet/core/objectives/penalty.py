"""An L1 term and bounds: the part of an objective that has no gradient.

With H the preconditioner's Hessian and pi the agent's entry of pi_c, an agent at the mixed estimate x solves

    z = argmin  (y / pi)'(z - x) + (z - x)'H(z - x) / 2 + penalty(z)

and steps by eta pi (x - z). Without a penalty that is eta P y. Thresholding the usual step would be wrong, since the
agents' effective steps differ.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from abnet.base.arrays import Array, Flags, LastValue, Packed
from abnet.base.records import Record

_EXACT_STEPS = 5000
_FIRST_RELEASED = 16
_ROUNDING = 1e-13


class Piece(NamedTuple):
    """For each coefficient, an interval on which the penalty is linear. At a kink it is a single point."""

    low: Array
    high: Array
    slope: Array

    @property
    def is_free(self) -> NDArray[np.bool_]:
        return self.low < self.high


class Penalty(Record):
    """The sum of l1 |x|, within the bounds. It has kinks at those, and at 0."""

    l1: Packed
    lower: Packed
    upper: Packed

    def value(self, x: Array) -> float:
        return float(self.l1 @ abs(x))

    def clip(self, x: Array) -> Array:
        return x.clip(self.lower, self.upper)

    def shrink(self, x: Array, gradient: Array, curvature: Array) -> Array:
        """Return z for a diagonal H, which is a soft threshold followed by the bounds."""
        target = x - gradient / curvature
        reach = self.l1 / curvature
        return self.clip(target - target.clip(-reach, reach))

    def slope(self, x: Array, direction: Array) -> float:
        """Return the penalty's slope along a direction, which is infinite if that leads out of bounds."""
        if ((x >= self.upper) & (direction > 0) | (x <= self.lower) & (direction < 0)).any():
            return np.inf
        return float((self.l1 * np.sign(np.where(x, x, direction))) @ direction)

    def longest(self, x: Array, step: Array) -> float:
        """Return the multiple of a step that reaches the first bound."""
        room = np.where(step > 0, self.upper, self.lower) - x
        return float(np.divide(room, step, out=np.full_like(x, np.inf), where=step != 0).min())

    def piece(self, x: Array, heading: Array | float = 0.0) -> Piece:
        """Return the piece that x lies in, or from a kink the next one in the direction of `heading`."""
        side = np.where(self.l1 > 0, np.sign(np.where(x, x, heading)), 0.0)
        low = np.where(side > 0, self.lower.clip(0.0), self.lower)
        high = np.where(side < 0, self.upper.clip(max=0.0), self.upper)
        stays = (np.asarray(heading) == 0) & ((x == low) | (x == high) | ((x == 0) & (self.l1 > 0)))
        return Piece(np.where(stays, x, low), np.where(stays, x, high), self.l1 * side)


def _inverse(matrix: Array) -> Array:
    """Invert a positive definite matrix, which rounding may have left singular."""
    try:
        return np.linalg.inv(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        return np.linalg.inv(matrix + _ROUNDING * np.diag(np.diag(matrix))).astype(np.float64)


class Metric:
    """The matrix H, rebuilt from the factor F of its inverse. A vector stands for a diagonal matrix."""

    def __init__(self, factor: Array) -> None:
        root = np.linalg.inv(factor) if factor.ndim == 2 else 1 / factor
        self.hessian = root.T @ root if factor.ndim == 2 else root**2
        self.diagonal = np.diag(self.hessian) if factor.ndim == 2 else self.hessian
        self._inverse: tuple[bytes, Array] = b"", np.empty(0)

    def times(self, v: Array) -> Array:
        return self.hessian @ v if self.hessian.ndim == 2 else self.hessian * v

    def minimiser(self, penalty: Penalty, x: Array, gradient: Array, most_steps: int = _EXACT_STEPS) -> Array:
        """Return z, by an active-set method.

        It starts from x's own pattern, so that no earlier call can change a bit.
        """
        guess = penalty.shrink(x, gradient, self.diagonal)
        if self.hessian.ndim == 1:
            return guess
        guessed = penalty.piece(guess)
        z = x.clip(guessed.low, guessed.high)
        is_least = False
        for _ in range(most_steps):
            pull = gradient + self.hessian @ (z - x)
            heading = np.zeros_like(z)
            if is_least:
                heading = self._released(penalty, z, pull)
                if not heading.any():
                    break
            piece = penalty.piece(z, heading)
            step = self._newton_step(piece.is_free, pull + piece.slope)
            while (wrong := step * heading < 0).any():
                heading = np.where(wrong, 0.0, heading)
                piece = penalty.piece(z, heading)
                step = self._newton_step(piece.is_free, pull + piece.slope)
            if is_least and not heading.any():
                break
            z, is_least = self._along(z, step, piece, pull + piece.slope)
        return z

    def _released(self, penalty: Penalty, z: Array, pull: Array) -> Array:
        """Return which way the coefficients that most want to leave their kinks would go.

        The free ones at most double.
        """
        is_free = penalty.piece(z).is_free
        wish = np.where(is_free, 0.0, penalty.shrink(z, pull, self.diagonal) - z)
        wish[abs(wish) * self.diagonal <= _ROUNDING * abs(pull)] = 0.0
        wish[np.argsort(-(wish**2) * self.diagonal, kind="stable")[_FIRST_RELEASED + is_free.sum() :]] = 0.0
        return np.sign(wish)

    def _newton_step(self, is_free: NDArray[np.bool_], gradient: Array) -> Array:
        if self._inverse[0] != is_free.tobytes():
            self._inverse = is_free.tobytes(), _inverse(self.hessian[is_free][:, is_free])
        step = np.zeros_like(gradient)
        step[is_free] = -self._inverse[1] @ gradient[is_free]
        return step

    def _along(self, z: Array, step: Array, piece: Piece, gradient: Array) -> tuple[Array, bool]:
        """Return the best of some points of the step, bent at the kinks that it meets; and whether it met none."""
        ends = np.where(step > 0, piece.high, piece.low)
        reach = np.divide(ends - z, step, out=np.full_like(z, np.inf), where=step != 0)
        met = np.sort(reach[reach < 1])
        if not met.size:
            return (z + step).clip(piece.low, piece.high), True
        lengths = [*met[2 ** np.arange(len(met).bit_length()) - 1], 1.0]
        points = [np.where(reach <= length, ends, z + length * step) for length in lengths]
        return min(points, key=lambda p: float((p - z) @ (gradient + self.hessian @ (p - z) / 2))), False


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
    """Takes the place of eta P y under an L1 term or bounds."""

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
