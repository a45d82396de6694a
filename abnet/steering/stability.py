"""Whether the last rounds made things better or worse. Progress is judged by the level of the trackers."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.results.fields import CHANGE, TRACKER
from abnet.steering.hessians import norm

_BLOWN_UP = 1e4
"""Times the first level. No transient of a stable step has been seen to come near it."""
_WORSE_FIT = 2.0
"""Times the first deviance. The start is the null model, so a stable run stays near or below it."""
_STRAIGHT = 1.2
"""The greatest ratio of the path to the distance covered that still counts as a straight line."""
_LEVEL = 1.5
"""How far the trackers may rise on a straight path, where a nearly linear loss keeps them level."""
_BETTER_FIT = 1e-4
"""The relative fall of the deviance that counts as progress, well above its rounding."""
_MOVING = 1e-9
"""A relative change in a round below this is rounding noise, which says nothing about stability."""
_SURGE, _GROWN = 30.0, 100.0
"""Times the best level: unstable at once for an automatic step, and after the wait for a step of the user's."""
_WAIT, _WAIT_FIXED = 4, 20
"""Time constants without a new best level. A fixed step gets longer, since the verdict ends its run."""
_CIRCLING = 4.0
"""The ratio of the path to the distance covered above which the agents go round in circles."""


def tracker_level(residuals: Array) -> float:
    """The root mean square over the last quarter, which an oscillation cannot pass through at a zero."""
    return float(np.sqrt(np.mean(residuals[-max(len(residuals) // 4, 2) :, TRACKER] ** 2)))


class Stability(Record):
    first_level: float
    best_level: float
    """The lowest level at a decision, which is where the last good state lies."""
    best_deviance: float
    best_round: int = 0
    good_point: Packed
    travelled: float = 0.0
    """The length of the agents' path since the last good state."""

    def blew_up(self, residuals: Array) -> bool:
        if not self.first_level:  # Some methods' trackers start at zero.
            self.first_level = self.best_level = next(filter(None, residuals[:, TRACKER].tolist()), 0.0)
        self.travelled += float(residuals[:, CHANGE].sum())
        return not tracker_level(residuals) <= _BLOWN_UP * self.first_level

    @staticmethod
    def fits_far_worse(deviance: float, first_deviance: float) -> bool:
        return deviance > _WORSE_FIT * first_deviance > 0

    def improved(self, residuals: Array, deviance: float, moved: float) -> bool:
        """Where the loss is nearly linear the gradient stays level, and progress shows as a straight path."""
        level, straight = tracker_level(residuals), float(residuals[:, CHANGE].sum()) < _STRAIGHT * moved
        fits_better = deviance < (1 - _BETTER_FIT) * self.best_deviance
        return level < self.best_level or (straight and (fits_better or level < _LEVEL * self.best_level))

    def is_unstable(self, residuals: Array, point: Array, size: float, waited: float, automatic: bool) -> bool:
        """A saturating loss never overflows: it shows as much movement that leads nowhere.

        `waited` is the time constants since the best level, and `size` that of the optimum.
        """
        level = tracker_level(residuals)
        if not residuals[-1, CHANGE] > _MOVING * size:
            return False
        if automatic and level > _SURGE * self.best_level:
            return True
        # With a falling step the agents close in on a point that hardly moves, but ever more slowly.
        slowing = (np.diff(residuals[:, CHANGE]) < 0).all()
        circling = self.travelled > _CIRCLING * norm(point - self.good_point) and not slowing
        return waited > (_WAIT if automatic else _WAIT_FIXED) and (circling or level > _GROWN * self.best_level)

    def accept(self, round: int, residuals: Array, point: Array, deviance: float) -> None:
        self.good_point, self.travelled, self.best_round = point, 0.0, round
        self.best_level = min(tracker_level(residuals), self.best_level)
        self.best_deviance = min(deviance, self.best_deviance)

    def step_back(self, round: int) -> None:
        self.best_round, self.travelled = round, 0.0
