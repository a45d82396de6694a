"""Log-normal regression of survival times."""

import math
from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models import normal
from abnet.stats.models.accelerated import AcceleratedFailure


class LogNormal(AcceleratedFailure):
    """The error is standard normal."""

    imports = ("scipy.special",)

    def loss(self, error: Array, event: Array) -> Array:
        log_density = -(error**2 + math.log(2 * math.pi)) / 2
        return -_if_censored(normal.log_survival, error, event, log_density)

    def slope(self, error: Array, event: Array) -> Array:
        return _if_censored(normal.hazard, error, event, error.copy())

    def curvature(self, error: Array, event: Array) -> Array:
        return _if_censored(normal.hazard_slope, error, event, np.ones_like(error))

    def typical_error(self, share_of_events: float) -> float:
        return NormalDist().inv_cdf(min(share_of_events, 1.0) / 2)


def _if_censored(function: Callable[[Array], Array], error: Array, event: Array, at_events: Array) -> Array:
    """Return `at_events`, with the function's value put in at the censored rows. It is too slow to use on all."""
    censored = np.flatnonzero(event == 0)
    at_events[censored] = function(error[censored])
    return at_events


MODEL = LogNormal()
