"""The steps of `split`: one for each tie, set from the sizes of its values, its prices and its two residuals.

A tie's *worth* is its value times its price, and its *stake* is what the pull costs over a change by its value.
Both are money, so they compare across units.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.ties import Ties

WAIT = 10
"""Steps that were right are checked again after this many iterations."""
_WORTH_A_RESTART = 3.0
_MOST_CHANGE = 10.0
"""The steps change only if some must by the first of these factors. The residuals ask for at most the second."""
_FIRST_PULL = 0.04
"""The first solve is to show how large the values are, so its pull is only this part of what the agents propose."""
_FIRST_STAKE = 0.2
_STAKE_RANGE = 300.0
"""A tie's stake begins at the first of these multiples of the mean worth, and stays within the second of that."""
_IDLE = 1e-3
"""A tie with less than this part of the busiest tie's values is not in use yet, and its stake is reckoned on those."""
_NOISE = 1e-12
"""Below this part of them, a value is a local solver's noise."""
_FADING = 0.3
"""At a check, a size that has shrunk counts as this part of what it was."""


class Squares(NamedTuple):
    """For each entry of the ties, sums of squares over its copies."""

    mismatch: Array
    values: Array
    disagreement: Array
    """By how much the agents' prices fail to agree."""
    prices: Array


class StepControl:
    """Holds the steps, and changes them now and then."""

    def __init__(self, ties: Ties, is_warm: bool) -> None:
        assert ties.steps is not None
        self._ties = ties
        self._powers = np.where(ties.is_of_kind("equal"), -1, 1)
        self._is_proposed = ~np.isnan(ties.steps)
        proposed = np.where(self._is_proposed, ties.steps, 1.0)
        self._units = self.steps_of(proposed) ** -0.5
        """For each entry, the value whose stake is 1 under the first step."""
        self.steps = proposed if is_warm else proposed * self.steps_of(np.array(_FIRST_PULL))
        self._wait = WAIT if is_warm else 1
        self._since_check = 0
        self._is_blind = not is_warm
        self._value_sizes = np.zeros(ties.size)

    @property
    def stiffness(self) -> Array:
        """Return the curvature of the pull on each shared value."""
        return self.steps**self._powers

    def steps_of(self, stiffness: Array) -> Array:
        return stiffness**self._powers

    def is_noise(self, values: Array) -> Flags:
        return values < _NOISE * self._busiest(values)

    def is_price_noise(self, prices: Array) -> Flags:
        """Judge prices as values are judged. A price's unit is the inverse of its value's."""
        return self.is_noise(prices * self._units**2)

    def _busiest(self, values: Array) -> Array:
        """Return the largest of these values in each entry's own units. Only a proposed step tells a value's unit."""
        return self._units * float((values / self._units * self._is_proposed).max())

    def leap(self, is_wrong: Flags, values: Array, worth: float) -> None:
        """Begin again with some ties, as if their values had these norms and that worth."""
        values = np.where(is_wrong, values, 1.0)
        self._value_sizes = np.where(is_wrong, values / np.sqrt(self._ties.group_sizes), self._value_sizes)
        self.steps = np.where(is_wrong, self.steps_of(_FIRST_STAKE * worth / values**2), self.steps)
        self._since_check = 0

    def has_changed(self, squares: Squares, cost_size: float, could_cost_less: bool) -> bool:
        """Now and then, take better steps if they differ enough. The waits grow, so that the steps settle."""
        self._since_check += 1
        if self._since_check < self._wait:
            return False
        self._since_check = 0
        stiffness = self._better_stiffness(squares, cost_size).clip(1e-40, 1e40)
        if not could_cost_less:  # The prices are then only the pulls' own, and the two would sink into noise together.
            stiffness /= min(np.exp(np.log(stiffness / self.stiffness).mean()), 1.0)
        steps = self.steps_of(stiffness)
        self._is_blind = False
        if abs(np.log(steps / self.steps)).max() < math.log(_WORTH_A_RESTART):
            self._wait = max(self._wait, WAIT)
            return False
        self.steps = steps
        self._wait += WAIT // 3
        return True

    def _better_stiffness(self, squares: Squares, cost_size: float) -> Array:
        """Return pulls that balance each tie's two relative residuals, and keep the ties' stakes alike.

        A pull that is slight beside the others is lost in a local solve.
        """
        mean_squares = [self._ties.group_means(part) for part in squares]
        mismatch, values, disagreement, prices = np.sqrt(mean_squares).clip(1e-100)
        is_measured = (values > 1e-100) & (prices > 1e-100) & ~self.is_noise(values)
        factors = np.sqrt((mismatch / values) / (disagreement / prices)).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        values = self._value_sizes = np.maximum(values, _FADING * self._value_sizes)
        busiest = self._busiest(values)
        likely_values = np.where(values < _IDLE * busiest, busiest, values)
        worth = float(np.mean(values * prices))
        stiffness = self.stiffness * factors
        if self._is_blind:  # So slack a pull has shown no real prices, but the cost tells how much money there is.
            worth = max(worth, cost_size / self._ties.size)
            stiffness = _FIRST_STAKE * worth / likely_values**2
        stiffness = stiffness.clip(worth / _STAKE_RANGE / likely_values**2, worth * _STAKE_RANGE / values**2)
        return np.where(is_measured, stiffness, self.stiffness)
