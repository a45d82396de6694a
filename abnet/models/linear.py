"""Linear regression."""

import math

import numpy as np

from abnet.base.records import Array
from abnet.models.glm import Glm
from abnet.models.model import Dispersion


class Linear(Glm):
    is_quadratic = True
    can_separate = False
    has_greatest_curvature_at_zero = True

    def null_predictor(self, target_mean: float) -> float:
        return target_mean

    def mean(self, z: Array) -> Array:
        return z

    def variance(self, z: Array) -> Array:
        return np.ones_like(z)

    def loss(self, z: Array, y: Array) -> Array:
        return (y - z) ** 2 / 2

    def aic(self, deviance: float, offset: float, rows: int, coefficients: int) -> float | None:
        return rows * (math.log(2 * math.pi * deviance / rows) + 1) + 2 * coefficients if deviance else None

    def dispersion(self, deviance: float, rows: int, coefficients: int) -> Dispersion | None:
        df = rows - coefficients
        return Dispersion(deviance / df, df) if df else None


MODEL = Linear()
