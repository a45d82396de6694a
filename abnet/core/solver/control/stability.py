"""Whether the last rounds made things better or worse. Progress is judged by the level of the trackers."""

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.result import CHANGE, TRACKER
from abnet.core.solver.hessians import norm

_BLOWN_UP = 1e4
"""No transient of a stable step has been seen to come near this multiple of the first level."""
_WORSE_FIT = 2.0
"""The start is the null model, so a stable run stays well below this multiple of the first deviance."""
_STRAIGHT = 1.2
"""A path counts as straight up to this ratio of its length to the distance covered."""
_LEVEL = 1.5
"""On a straight path the trackers may rise by this factor, since a nearly linear loss keeps them level."""
_MOVING = 1e-9
"""A relative change in a round below this is rounding noise, which says nothing about stability."""
_MOVING_FIXED = 1e-5
"""A verdict on a step of the user's ends its run, so that must be above the noise of single precision too."""
_SURGE = 30.0
"""At this multiple of the best level an automatic step is shortened at once, which costs little if it is wrong."""
_GROWN = 100.0
"""At this multiple of the best level any step counts as unstable, once the wait is over."""
_WAIT = 4
"""An automatic step may go this many time constants without a new best level."""
_WAIT_FIXED = 20
"""A step of the user's gets longer, since the verdict ends its run."""
_CIRCLING = 4.0
"""Above this ratio of their path to the distance covered, the agents go round in circles."""


def tracker_level(residuals: Array) -> float:
    """Return the trackers' root mean square over the last quarter of the rounds, which evens out oscillation."""
    return float(np.sqrt(np.mean(residuals[-max(len(residuals) // 4, 2) :, TRACKER] ** 2)))


class Stability(Record):
    """Remembers the best that the run has done, and judges each interval against that."""

    first_level: float
    best_level: float
    """The lowest level at a decision, which is where the last good state lies."""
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

    def improved(self, residuals: Array, moved: float) -> bool:
        """Return whether the interval made progress.

        Where the loss is nearly linear the gradient stays level, and progress shows as a straight path.
        """
        level = tracker_level(residuals)
        is_straight = float(residuals[:, CHANGE].sum()) < _STRAIGHT * moved
        return level < self.best_level or (is_straight and level < _LEVEL * self.best_level)

    def is_unstable(self, residuals: Array, point: Array, size: float, waited: float, automatic: bool) -> bool:
        """Return whether the step is too long. Under a saturating loss that shows as movement that leads nowhere.

        `waited` is the time constants since the best level, and `size` that of the optimum.
        """
        level = tracker_level(residuals)
        if not residuals[-1, CHANGE] > (_MOVING if automatic else _MOVING_FIXED) * size:
            return False
        if automatic and level > _SURGE * self.best_level:
            return True
        # With a falling step the agents close in on a point that hardly moves, but ever more slowly.
        slowing = (np.diff(residuals[:, CHANGE]) < 0).all()
        circling = self.travelled > _CIRCLING * norm(point - self.good_point) and not slowing
        return waited > (_WAIT if automatic else _WAIT_FIXED) and (circling or level > _GROWN * self.best_level)

    def is_erratic(self, residuals: Array, point: Array, automatic: bool) -> bool:
        """Return whether the agents jump about, by steps near their own size, rather than follow a moving optimum."""
        changes = residuals[:, CHANGE]
        is_straight = changes.sum() < _STRAIGHT * norm(point - self.good_point)
        if not automatic:
            return bool(changes[-1] > norm(point) > _GROWN * max(norm(self.good_point), changes[0]))
        has_grown = norm(point) > _LEVEL * norm(self.good_point)
        return bool(has_grown and not is_straight and _CIRCLING * changes[-1] > norm(point))

    def accept(self, round: int, residuals: Array, point: Array) -> None:
        self.good_point = point
        self.travelled = 0.0
        self.best_round = round
        self.best_level = min(tracker_level(residuals), self.best_level)

    def step_back(self, round: int) -> None:
        self.best_round = round
        self.travelled = 0.0
