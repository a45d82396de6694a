"""The families of generalised linear models, each with its canonical link. `z` is the linear predictor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abnet.records import Array


class Family(NamedTuple):
    mean: Callable[[Array], Array]
    link: Callable[[float], float]
    variance: Callable[[Array], Array]
    """The loss's second derivative at z."""
    loss: Callable[[Array, Array], Array]
    """The negative log-likelihood of y at z, less that of a perfect fit: half the deviance."""
    aic_offset: Callable[[Array], float] | None
    """What the AIC adds to the deviance beside 2p. None if the family estimates a variance, and so uses t."""
    escape: Callable[[Array], Array] | None
    """Per row, the sign in which z can grow for ever while the loss falls, or 0. None if an optimum always exists."""


def _sigmoid(z: Array) -> Array:
    return np.reciprocal(np.exp(-z) + 1.0)


def _y_log_y(y: Array) -> Array:
    return y * np.log(np.where(y > 0, y, 1.0))


def _poisson_offset(y: Array) -> float:
    values, counts = np.unique(y, return_counts=True)
    log_factorials = np.array([math.lgamma(value + 1) for value in values.tolist()])
    return 2 * float(counts @ (log_factorials + values - _y_log_y(values)))


FAMILIES = {
    "logistic": Family(
        mean=_sigmoid,
        link=lambda mean: math.log(mean / (1 - mean)),
        variance=lambda z: _sigmoid(z) * _sigmoid(-z),
        loss=lambda z, y: np.logaddexp(0.0, (1 - 2 * y) * z),
        aic_offset=lambda y: 0.0,
        escape=lambda y: 2 * y - 1,
    ),
    "linear": Family(
        mean=lambda z: z,
        link=lambda mean: mean,
        variance=np.ones_like,
        loss=lambda z, y: (y - z) ** 2 / 2,
        aic_offset=None,
        escape=None,
    ),
    "poisson": Family(
        mean=np.exp,
        link=math.log,
        variance=np.exp,
        loss=lambda z, y: _y_log_y(y) - y * z - (y - np.exp(z)),
        aic_offset=_poisson_offset,
        escape=lambda y: np.where(y > 0, 0.0, -1.0),
    ),
}
