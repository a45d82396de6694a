"""The upper tail of the standard normal distribution, in forms that keep their digits far out."""

import math

import numpy as np

from abnet.base.arrays import Array

_FAR = 1e4
"""Beyond this, the hazard less z is lost in rounding, and its asymptote is right to 16 digits."""


def log_survival(z: Array) -> Array:
    from scipy.special import log_ndtr

    return log_ndtr(-z)


def hazard(z: Array) -> Array:
    """Return the density over the upper tail, which is the slope of -log_survival."""
    from scipy.special import erfcx

    return math.sqrt(2 / math.pi) / erfcx(z / math.sqrt(2))


def hazard_slope(z: Array) -> Array:
    rate = hazard(z)
    return np.where(z < _FAR, rate * (rate - z), 1 - np.maximum(z, _FAR) ** -2.0)
