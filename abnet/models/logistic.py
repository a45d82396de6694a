"""Logistic regression."""

import math

import numpy as np

from abnet.base.records import Array
from abnet.models.glm import Glm


class Logistic(Glm):
    target = "binary"
    has_greatest_curvature_at_zero = True

    def null_predictor(self, target_mean: float) -> float:
        return math.log(target_mean / (1 - target_mean)) if 0 < target_mean < 1 else math.inf

    def mean(self, z: Array) -> Array:
        return np.reciprocal(np.exp(-z) + 1.0)

    def variance(self, z: Array) -> Array:
        return self.mean(z) * self.mean(-z)

    def loss(self, z: Array, y: Array) -> Array:
        return np.logaddexp(0.0, (1 - 2 * y) * z)

    def escape(self, y: Array) -> Array:
        return 2 * y - 1


MODEL = Logistic()
