"""Integrating over each group's random intercept by adaptive Gauss-Hermite quadrature, as `glmer(nAGQ = 25)` does.

With u standard normal and F(u) the group's loss at z + s u, the group's likelihood is the mean of exp(-F(u)). The nodes
are centred on the mode of h(u) = -F(u) - u^2 / 2, and spaced by its curvature there.
"""

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.glm import CanonicalGlm
from abnet.stats.models.rows import bordered
from abnet.stats.models.runs import Runs
from abnet.stats.models.sample import Sample

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(25)
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
_MODE_STEPS = 200
_LONGEST = 3.0
"""The search for a mode moves z by at most this much in a step."""
_ARRIVED = 1e-7
"""Newton's method squares the error, so the step after one this short would be lost in rounding."""


class Quadrature:
    """The loss of some whole groups at one point, with its derivatives. Arrays have a row for each node."""

    def __init__(self, model: CanonicalGlm, rows: Sample, groups: Runs, z: Array, s: float) -> None:
        self._model = model
        self._rows = rows
        self._groups = groups
        self._z = z
        self._s = s
        self._mode = self._find_modes()
        self._at_mode = z + s * self._mode[groups.of_row]
        self._variance = self._summed(model.curvature(self._at_mode, rows.y))
        self._curvature = 1 + s**2 * self._variance
        self._u = self._mode + _NODES[:, None] / np.sqrt(self._curvature)
        losses = np.array([self._summed(model.loss(self._at(u), rows.y)) for u in self._u])
        logs = _LOG_WEIGHTS[:, None] - losses - self._u**2 / 2
        greatest = logs.max(axis=0)
        self._posterior = np.exp(logs - greatest)
        total = self._posterior.sum(axis=0)
        self._posterior /= total
        self.loss = float((np.log(self._curvature) / 2 - greatest - np.log(total)).sum())

    def _summed(self, values: Array) -> Array:
        return self._groups.reduce(np.add, self._rows.weighted(values))

    def _at(self, u: Array) -> Array:
        """Return each row's linear predictor. Beyond 300 a node has no weight, and its overflow would give NaN."""
        return np.minimum(self._z + (self._s * u)[self._groups.of_row], 300.0)

    def _find_modes(self) -> Array:
        """Take Newton steps from 0, and bisect where one leaves what is known to hold the mode.

        The last point's modes would be a better start, but a resumed run has not seen them.
        """
        s = self._s
        u = np.zeros(len(self._groups.starts))
        low = np.full_like(u, -np.inf)
        high = np.full_like(u, np.inf)
        for _ in range(_MODE_STEPS if s else 0):
            z = self._at(u)
            slope = s * self._summed(self._model.slope(z, self._rows.y)) + u
            curvature = 1 + s**2 * self._summed(self._model.curvature(z, self._rows.y))
            step = (-slope / curvature).clip(-_LONGEST / abs(s), _LONGEST / abs(s))
            is_far = abs(step) * max(abs(s), 1.0) > _ARRIVED
            if not is_far.any():
                return u + step
            low = np.where(slope < 0, u, low)
            high = np.where(slope > 0, u, high)
            u = u + step
            has_left = is_far & ((u <= low) | (u >= high))
            u[has_left] = (low[has_left] + high[has_left]) / 2
        return u

    def slopes(self) -> tuple[Array, float]:
        """Return the loss's derivatives in each z and in s. They are exact, as they let the nodes move too."""
        s = self._s
        of_row = self._groups.of_row
        y = self._rows.y
        by_row = np.zeros_like(self._z)
        by_node = np.empty_like(self._u)
        for k, (u, posterior) in enumerate(zip(self._u, self._posterior, strict=True)):
            slope = self._model.slope(self._at(u), y)
            by_row += posterior[of_row] * slope
            by_node[k] = self._summed(slope)
        rise = self._posterior * (s * by_node + self._u)  # This is -h'(u), which an exact integral would average to 0.
        by_curvature = (1 - (rise * (self._u - self._mode)).sum(axis=0)) / (2 * self._curvature)
        skew = self._model.curvature_slope(self._at_mode)
        total_skew = self._summed(skew)
        by_mode = (rise.sum(axis=0) + by_curvature * s**3 * total_skew) / self._curvature
        by_row += (s**2 * by_curvature)[of_row] * skew - (s * by_mode)[of_row] * self._model.curvature(self._at_mode, y)
        in_s = (self._posterior * by_node * self._u).sum(axis=0)
        in_s += by_curvature * s * (2 * self._variance + s * total_skew * self._mode)
        in_s -= by_mode * (self._summed(self._model.slope(self._at_mode, y)) + s * self._variance * self._mode)
        return self._rows.weighted(by_row), float(in_s.sum())

    def hessian(self, x: Array) -> Array:
        """Return Louis's Hessian for these rows of the design: the mean curvature, less the variance of the slope."""
        of_row = self._groups.of_row
        rows = self._rows
        width = x.shape[1]
        moments = np.zeros((3, len(x)))
        mean = np.zeros((len(self._mode), width + 1))
        products = np.zeros((width + 1, width + 1))
        for u, posterior in zip(self._u, self._posterior, strict=True):
            z = self._at(u)
            curvature = posterior[of_row] * rows.weighted(self._model.curvature(z, rows.y))
            moments += curvature, curvature * u[of_row], curvature * u[of_row] ** 2
            slope = rows.weighted(self._model.slope(z, rows.y))
            by_group = self._groups.reduce(np.add, x * slope[:, None])
            gradients = np.column_stack([by_group, u * self._groups.reduce(np.add, slope)])
            weighted = posterior[:, None] * gradients
            mean += weighted
            products += weighted.T @ gradients
        return bordered((x.T * moments[0]) @ x, moments[1] @ x, moments[2].sum()) - products + mean.T @ mean

    def hessian_of_single_rows(self, x: Array) -> Array:
        """Return `hessian` where each group is one row, so that the nodes can be summed before x comes in."""
        u = self._u
        y = self._rows.y
        z = np.array([self._at(node) for node in u])
        curvature = self._rows.weighted(self._model.curvature(z, y))
        slope = self._rows.weighted(self._model.slope(z, y))
        in_z = slope - self._expected(slope)
        in_s = u * slope - self._expected(u * slope)
        by_z = self._expected(curvature - in_z**2)
        by_both = self._expected(u * curvature - in_z * in_s)
        by_s = self._expected(u**2 * curvature - in_s**2)
        return bordered((x.T * by_z) @ x, by_both @ x, by_s.sum())

    def _expected(self, by_node: Array) -> Array:
        return (self._posterior * by_node).sum(axis=0)
