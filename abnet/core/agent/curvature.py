"""An agent's copy of the preconditioner P, the step that it takes with it, and its own curvature as seen through it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from abnet.base.arrays import Array, Flags, LastValue
from abnet.base.fixed import STEEPEST
from abnet.core.objectives.differences import any_direction, term_sizes
from abnet.core.objectives.objective import LocalFunction
from abnet.core.objectives.penalty import Metric, Penalty
from abnet.core.protocol.messages import Curvature, Slopes

_LANCZOS_STEPS = 14
_ALL_EIGENVALUES = 200
"""Up to this many coefficients, finding all the eigenvalues is as quick as estimating two."""
_WORTH_TESTING = 50
"""From this many coefficients, a Hessian costs far more than three gradients."""
_SAME = 1e-8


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


class LocalCurvature:
    """Measures an objective's curvature, and avoids forming the same Hessian twice."""

    def __init__(self, objective: LocalFunction) -> None:
        self.objective = objective
        self.gradient_at = LastValue(objective.gradient)
        """A line search starts at the last point that was probed, and the next probe is where that search ended."""
        self._hessian_at = LastValue(self._hessian)
        """The Hessian that went into a total is usually the next whose spectrum is asked for."""
        self._first: Array | None = None

    def forget(self) -> None:
        """Take note that the objective has changed."""
        self.gradient_at.forget()
        self._hessian_at.forget()

    def curvature(self, x: Array, kind: Curvature, basis: Array | None = None) -> Array:
        """Return the matrix or the diagonal that `kind` asks for, at x."""
        if basis is not None:
            return self.objective.hessian_in(x, basis)
        if kind == "scores":
            return self.objective.score_products(x)
        if kind == "information":
            return self.objective.information(x)
        if kind != "full":
            return self.objective.hessian_diagonal(x, kind == "diagonal") if kind else np.empty(0)
        return self._hessian_at(x)

    def _hessian(self, x: Array) -> Array:
        """Return the Hessian, which is the start's if two products show that it still holds.

        No later one may be reused, since a resumed run has not seen it.
        """
        if self._first is None:
            self._first = self.objective.hessian(x)
        elif len(x) < _WORTH_TESTING or not all(
            map(partial(_agrees, self._first, self.objective.hessian_product(x)), (2.0, 3.0))
        ):
            return self.objective.hessian(x)
        return self._first

    def spectrum(self, x: Array, preconditioner: Preconditioner, kind: Curvature) -> tuple[float, float, float]:
        """Return the least, mean and greatest eigenvalue of F' H F.

        Without a whole Hessian, the greatest alone is known.
        """
        factor = preconditioner.factor
        if kind != "full":
            product = self.objective.hessian_product(x)
            scale = 1.0 if factor is None else factor
            _, greatest = _extremes(lambda v: scale * product(scale * v), len(x))
            return 0.0, greatest, greatest
        hessian = self.curvature(x, kind)
        if factor is not None and len(x) > _ALL_EIGENVALUES:
            least, greatest = _extremes(lambda v: hessian @ (factor @ v) @ factor, len(x))
            return (
                least,
                min(float(np.nan_to_num(np.vdot(hessian, preconditioner.matrix))) / len(x), greatest),
                greatest,
            )
        values = np.linalg.eigvalsh(np.nan_to_num(hessian if factor is None else factor.T @ hessian @ factor))
        values = values.clip(0.0, 1e150)
        return values[0].item(), values.mean().item(), values[-1].item()

    def slopes(self, task: Slopes) -> Array:
        """Return the slopes, and the sizes of the terms that each was summed from."""
        found = np.empty((2, *task.distances.shape))
        for i, (axis, distances) in enumerate(zip(task.axes, task.distances, strict=True)):
            for j, distance in enumerate(distances):
                point = task.point + distance * axis
                gradient = self.gradient_at(point)
                if (abs(gradient) < STEEPEST).all():
                    found[:, i, j] = axis @ gradient, abs(axis) @ term_sizes(self.objective, point, gradient)
                else:
                    found[:, i, j] = np.sign(distance) * STEEPEST, 0
        return found.clip(-STEEPEST, STEEPEST)


def _agrees(hessian: Array, product: Callable[[Array], Array], power: float) -> bool:
    v = np.cos(np.arange(len(hessian)) ** power)
    return bool((abs(product(v) - hessian @ v) <= _SAME * (abs(hessian) @ abs(v))).all())


def _extremes(product: Callable[[Array], Array], dimension: int) -> tuple[float, float]:
    """Estimate the least and the greatest eigenvalue, by Lanczos' method."""
    v = any_direction(dimension)
    before = np.zeros(dimension)
    length = 0.0
    v = v / np.linalg.norm(v)
    tridiagonal = np.zeros((_LANCZOS_STEPS + 1,) * 2)
    for k in range(_LANCZOS_STEPS):
        w = product(v) - length * before
        tridiagonal[k, k] = along = w @ v
        w = w - along * v
        tridiagonal[k + 1, k] = length = float(np.linalg.norm(w))
        if not 1e-8 * abs(along) < length < 1e150:
            break
        before = v
        v = w / length
    values = np.linalg.eigvalsh(np.nan_to_num(tridiagonal[: k + 1, : k + 1], posinf=0, neginf=0)).clip(0.0, 1e150)
    return values[0].item(), values[-1].item()
