"""When to check progress next. Each check costs an exchange with the coordinator, during which no round runs.

Times are in `unit`s: the rounds in which the error should fall by a factor of e.
"""

import math
from typing import NamedTuple

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.core.result import TRACKER
from abnet.core.solver.control.tuning import Tuning
from abnet.core.solver.plan import Plan

LONGEST_UNIT = 100.0
"""On a very slow problem, trouble should still be noticed within some hundred rounds."""
_WATCHFUL = 1.3
"""While the Hessian moves, an interval of this many units is just long enough for a new step to show."""
_WATCHFUL_OF_MODEL = 1.9
"""A model's Hessian moves smoothly, so its intervals may be this many units."""
_AIM_OF_MODEL = 1.1
"""A model is checked this much later than it should arrive, since a check too early costs another."""
_MIN_ROUNDS_BETWEEN_CHECKS = 14
"""A convergence check costs a trip to the coordinator, so checks are spaced out."""
_RELAXED = 12
"""Once the Hessian has settled, an interval may be this many units, which gain about five digits."""
_UNSETTLED_PARTS = 6
"""An interval is at least this part of the rounds so far, so that the checks grow only as their logarithm."""
_SETTLED_PARTS = 50
"""The same holds once the Hessian has settled, with a smaller part so that the end is not overshot."""
_ENOUGH_FOR_A_RATE = 4
"""A shorter interval shows the transient rather than the rate."""
_CHECKPOINT_ROUNDS = 50
"""A wide run's checkpoint costs as much as five to ten rounds, so saving oftener loses more than a crash would."""
_TRIAL_PARTS = 4
"""A method's pace is judged at least once in this part of its allowance. One that may speed up is spared the first."""
FEWEST_ROUNDS = 3
"""No trend can be told from fewer residuals."""


class Allowance(NamedTuple):
    """The rounds that a method may take before another solver would have been quicker.

    A stall needs no rule of its own, since a run that gains nothing is predicted never to end.
    """

    rounds: float = math.inf
    may_speed_up: bool = True
    """It does as a whole Hessian settles. Under a diagonal the quick directions go first, and the pace only falls."""

    @property
    def is_limited(self) -> bool:
        return self.rounds < math.inf

    @property
    def _trial(self) -> float:
        return self.rounds / _TRIAL_PARTS if self.may_speed_up else 0.0

    def rounds_to_next_check(self, round: int) -> int:
        """Return the longest interval that lets the pace be judged at the end of any trial, and often after that."""
        longest = self._trial - round if round < self._trial else self.rounds / _TRIAL_PARTS
        return math.ceil(min(max(longest, FEWEST_ROUNDS), limits.GRANT_ROUNDS))

    def is_too_short_for(self, rate: float, tol: float) -> bool:
        """Judge by the rate that the tuning predicts."""
        return self.is_limited and -math.log(tol) / rate > self.rounds

    def is_overrun(self, round: int, error: float | None, tol: float) -> bool:
        """Judge by the digits that have been gained so far. The error of the start counts as 1."""
        if round < self._trial:
            return False
        part_done = math.log(max(error or 1.0, tol)) / math.log(tol)
        return round > part_done * self.rounds


def while_unsettled(unit: float, rounds_without_trouble: int, is_model: bool = False) -> int:
    """Return the rounds until the next check, while the Hessian still moves."""
    spared = min(_WATCHFUL_OF_MODEL * unit, _MIN_ROUNDS_BETWEEN_CHECKS) if is_model else 0
    return _whole(max(_WATCHFUL * unit, spared, rounds_without_trouble / _UNSETTLED_PARTS))


def once_settled(
    unit: float, round: int, reduction: float | None, rate: float, residuals: Array | None, is_model: bool = False
) -> int:
    """Return the rounds in which the error should fall by `reduction`. `rate` is the one that the tuning predicts."""
    rounds = max(_RELAXED * unit, 2 * round)
    if reduction:
        observed = observed_rate(residuals) or rate
        rate = (
            observed if residuals is not None and len(residuals) >= _ENOUGH_FOR_A_RATE * unit else max(observed, rate)
        )
        aim = _AIM_OF_MODEL if is_model else 1.0
        rounds = min(rounds, max(aim * math.log(reduction) / rate + 1, unit / 2, round / _SETTLED_PARTS))
    return _whole(rounds)


def is_checkpoint_due(round: int, until: int) -> bool:
    """Return whether a wide run saves after this interval, as it does once in every `_CHECKPOINT_ROUNDS`."""
    return until // _CHECKPOINT_ROUNDS > round // _CHECKPOINT_ROUNDS


def observed_rate(residuals: Array | None) -> float | None:
    """Return the decay of the trackers over the later two thirds of an interval."""
    if residuals is None or len(residuals) <= FEWEST_ROUNDS or not (residuals[:, TRACKER] > 0).all():
        return None
    logs = np.log(residuals[len(residuals) // 3 :, TRACKER])
    return max(-float(np.polyfit(np.arange(len(logs)), logs, 1)[0]), 1e-9)


def _whole(rounds: float) -> int:
    return min(max(math.ceil(rounds), FEWEST_ROUNDS), limits.GRANT_ROUNDS)


def paced(plan: Plan) -> Tuning:
    """Return the tuning of a fixed step. Only the pace of the checks is needed, which the graph's size sets."""
    settings = plan.settings
    momentum = None if settings.momentum is None else [settings.momentum]
    return Tuning(step_size=0.0, momentum=momentum, rate=settings.link_uptime / (2 + plan.graph.diameter**2))
