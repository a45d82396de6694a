"""A site's measurements of its own curvature and slopes."""

import numpy as np

from abnet.base.records import Array
from abnet.models.objective import Objective
from abnet.protocol.messages import Curvature, Slopes

_POWER_STEPS = 25
_STEEPEST = 1e48
"""Fits a masked total. A gradient that overflows counts as a wall this steep."""


class LocalCurvature:
    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._last: tuple[Array, Array] | None = None

    def curvature(self, x: Array, kind: Curvature, basis: Array | None = None) -> Array:
        if basis is not None:
            return self._objective.hessian_in(x, basis)
        if kind == "scores":
            return self._objective.score_products(x)
        if kind != "full":
            return self._objective.hessian_diagonal(x) if kind else np.empty(0)
        # The Hessian that went into a total is usually the next whose spectrum is asked for.
        if self._last is None or not np.array_equal(self._last[0], x):
            self._last = x, self._objective.hessian(x)
        return self._last[1]

    def spectrum(self, x: Array, factor: Array | None, kind: Curvature) -> tuple[float, float, float]:
        """The least, mean and greatest eigenvalue of F' H F. Without a whole Hessian, the greatest alone is known."""
        if kind == "full":
            hessian = self.curvature(x, kind)
            values = np.linalg.eigvalsh(np.nan_to_num(hessian if factor is None else factor.T @ hessian @ factor))
            values = values.clip(0.0, 1e150)
            return values[0].item(), values.mean().item(), values[-1].item()
        product, scale = self._objective.hessian_product(x), 1.0 if factor is None else factor
        v, greatest = np.cos(np.arange(len(x)) ** 2.0), 0.0
        for _ in range(_POWER_STEPS):
            v = scale * product(scale * v / np.linalg.norm(v))
            greatest = float(np.linalg.norm(v))
            if not 0 < greatest < 1e150:
                return 0.0, 0.0, 0.0
        return 0.0, greatest, greatest

    def slopes(self, task: Slopes) -> Array:
        """The slopes, and the sizes of the terms that each was summed from."""
        found = np.empty((2, *task.distances.shape))
        for i, (axis, distances) in enumerate(zip(task.axes, task.distances, strict=True)):
            for j, distance in enumerate(distances):
                gradient = self._objective.gradient(task.point + distance * axis)
                is_finite = (abs(gradient) < _STEEPEST).all()
                found[:, i, j] = (
                    (axis @ gradient, abs(axis) @ abs(gradient)) if is_finite else (np.sign(distance) * _STEEPEST, 0)
                )
        return found.clip(-_STEEPEST, _STEEPEST)
