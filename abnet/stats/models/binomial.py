"""What the models of successes out of trials share, whatever their link."""

import numpy as np

from abnet.base.arrays import Array
from abnet.stats.models.glm import Glm, log_factorial, y_log_y
from abnet.stats.models.model import Fit
from abnet.stats.models.sample import Sample


class Binomial(Glm):
    target = "binary"

    def sums(self, sample: Sample) -> list[float]:
        """Add the log-likelihood of a perfect fit to the usual sums, for the AIC."""
        trials = sample.trials
        if trials is None:
            return [*super().sums(sample), 0.0]
        successes = np.round(trials * sample.y)
        ways = log_factorial(trials) - log_factorial(successes) - log_factorial(np.maximum(trials - successes, 0))
        return [*super().sums(sample), sample.total(ways / trials + perfect_fit(sample.y))]

    def aic(self, fit: Fit) -> float:
        return fit.deviance - 2 * fit.sums[-1].item() + 2 * fit.coefficients


def has_shares(y: Array) -> bool:
    return bool((y * (1 - y)).any())


def perfect_fit(y: Array) -> Array:
    return y_log_y(y) + y_log_y(1 - y)
