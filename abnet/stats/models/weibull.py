"""Weibull regression."""

import math

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.accelerated import AcceleratedFailure


class Weibull(AcceleratedFailure):
    """The error has the extreme value distribution, with the upper tail exp(-exp(error))."""

    def loss(self, error: Array, event: Array) -> Array:
        return np.exp(error) - event * error

    def slope(self, error: Array, event: Array) -> Array:
        return np.exp(error) - event

    def curvature(self, error: Array, event: Array) -> Array:
        return np.exp(error)

    def typical_error(self, share_of_events: float) -> float:
        """Use that the mean of exp(error) is that share, and that it exceeds the exponential of the mean."""
        return math.log(share_of_events) - 0.3


MODEL = Weibull()
