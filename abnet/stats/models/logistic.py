"""Logistic regression, of two classes or of successes out of trials."""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.binomial import Binomial, has_shares, perfect_fit
from abnet.stats.models.glm import CanonicalGlm


class Logistic(Binomial, CanonicalGlm):
    """The binomial model with the logit link."""

    with_random_intercept = "mixed"
    ratio = "odds ratio"
    has_greatest_curvature_at_zero = True

    def link(self, mean: float) -> float:
        return math.log(mean / (1 - mean)) if 0 < mean < 1 else math.inf

    def mean(self, z: Array) -> Array:
        return np.reciprocal(np.exp(-z) + 1.0)

    def log_odds(self, z: Array) -> Array:
        return z

    def loss(self, z: Array, y: Array) -> Array:
        loss = np.log1p(np.exp(-abs(z))) + np.maximum(z, 0) * (1 - y) - np.minimum(z, 0) * y
        return loss + perfect_fit(y) if has_shares(y) else loss

    def curvature(self, z: Array, y: Array) -> Array:
        return self.mean(z) * self.mean(-z)

    def curvature_slope(self, z: Array) -> Array:
        return self.curvature(z, z) * (self.mean(-z) - self.mean(z))


MODEL = Logistic()
