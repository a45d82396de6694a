"""Binary regression with the complementary log-log link, whose coefficients are logs of hazard ratios."""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.binomial import Binomial, perfect_fit


class LogLog(Binomial):
    ratio = "hazard ratio"

    def link(self, mean: float) -> float:
        return math.log(-math.log1p(-mean)) if 0 < mean < 1 else math.inf

    def mean(self, z: Array) -> Array:
        return -np.expm1(-np.exp(z))

    def loss(self, z: Array, y: Array) -> Array:
        return perfect_fit(y) + (1 - y) * np.exp(z) - y * np.log(self.mean(z))

    def slope(self, z: Array, y: Array) -> Array:
        return np.exp(z) * (1 - y / self.mean(z))

    def curvature(self, z: Array, y: Array) -> Array:
        return self.slope(z, y) + y * np.exp(2 * z - np.exp(z)) / self.mean(z) ** 2


MODEL = LogLog()
