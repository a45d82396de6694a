"""Poisson regression, for counts and rates."""

import math

import numpy as np

from abnet.base.records import Array
from abnet.data.table import Flags
from abnet.models.glm import Glm
from abnet.models.model import Sample


class Poisson(Glm):
    def invalid_targets(self, y: Array) -> tuple[Flags, str]:
        return y < 0, "is negative, but a Poisson target is a count."

    def doubt(self, y: Array) -> str | None:
        return "has values that are not whole, though a Poisson target is a count" if (y % 1).any() else None

    def null_predictor(self, target_mean: float) -> float:
        return math.log(target_mean) if target_mean > 0 else -math.inf

    def mean(self, z: Array) -> Array:
        return np.exp(z)

    def variance(self, z: Array) -> Array:
        return np.exp(z)

    def loss(self, z: Array, y: Array) -> Array:
        return _y_log_y(y) - y * z - (y - np.exp(z))

    def escape(self, y: Array) -> Array:
        return np.where(y > 0, 0.0, -1.0)

    def aic_offset(self, sample: Sample) -> float:
        values, counts = np.unique(sample.y, return_counts=True)
        log_factorials = np.array([math.lgamma(value + 1) for value in values.tolist()])
        return 2 * float(counts @ (log_factorials + values - _y_log_y(values)))


def _y_log_y(y: Array) -> Array:
    return y * np.log(np.where(y > 0, y, 1.0))


MODEL = Poisson()
