"""Probit regression."""

import math
from statistics import NormalDist

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models import normal
from abnet.stats.models.binomial import Binomial, has_shares, perfect_fit


class Probit(Binomial):
    """The binomial model whose link is the normal quantile."""

    uses_expected_information = True
    imports = ("scipy.special",)

    def link(self, mean: float) -> float:
        return NormalDist().inv_cdf(mean) if 0 < mean < 1 else math.inf

    def mean(self, z: Array) -> Array:
        return np.exp(normal.log_survival(-z))

    def log_odds(self, z: Array) -> Array:
        return normal.log_survival(-z) - normal.log_survival(z)

    def loss(self, z: Array, y: Array) -> Array:
        if not has_shares(y):
            return -normal.log_survival((1 - 2 * y) * z)
        return perfect_fit(y) - y * normal.log_survival(-z) - (1 - y) * normal.log_survival(z)

    def slope(self, z: Array, y: Array) -> Array:
        if not has_shares(y):
            sign = 1 - 2 * y
            return sign * normal.hazard(sign * z)
        return (1 - y) * normal.hazard(z) - y * normal.hazard(-z)

    def curvature(self, z: Array, y: Array) -> Array:
        if not has_shares(y):
            return normal.hazard_slope((1 - 2 * y) * z)
        return (1 - y) * normal.hazard_slope(z) + y * normal.hazard_slope(-z)

    def variance(self, z: Array) -> Array:
        return normal.hazard(z) * normal.hazard(-z)


MODEL = Probit()
