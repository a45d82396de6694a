"""When the trees take over from automatic AB: once its predicted rounds are several times theirs.

A stall needs no rule of its own, since a run that gains nothing is predicted never to end.
"""

import math

from abnet.base import limits
from abnet.core.solver.control.schedule import FEWEST_ROUNDS
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import Problem

_SWEEPS = {"full": 8, "diagonal": 40}
"""The trees need about this many sweeps with a whole Hessian, and with its diagonal."""
_SEVERAL = 3
_FEW_ROUNDS = 300
"""A run that is predicted to end within this many rounds is left to AB, however short the trees are."""
_TRIAL_PARTS = 4
"""AB's pace is judged once it has had this part of its allowance."""


class Takeover:
    """Knows how many rounds AB is allowed on one problem."""

    def __init__(self, plan: Plan, problem: Problem) -> None:
        self._tol = problem.settings.tol
        self.is_possible = plan.settings.may_use_trees and not problem.traits.moves
        round_trip = plan.trees.end_of_sweep(0, plan.settings.schedule) if self.is_possible else math.inf
        self._allowance = max(_SEVERAL * _SWEEPS[problem.curvature] * round_trip, _FEW_ROUNDS)
        self._trial_rounds = self._allowance / _TRIAL_PARTS

    def rounds_to_next_verdict(self, round: int) -> int:
        """Return the longest interval that lets AB be judged at the end of its trial, and as often from there on."""
        longest = self._trial_rounds - round if round < self._trial_rounds else self._trial_rounds
        return math.ceil(min(max(longest, FEWEST_ROUNDS), limits.GRANT_ROUNDS))

    def is_due_at_once(self, rate: float) -> bool:
        """Judge by the rate that the tuning predicts."""
        return self.is_possible and -math.log(self._tol) / rate > self._allowance

    def is_due(self, round: int, error: float | None) -> bool:
        """Judge by the digits that have been gained so far. The error of the start counts as 1."""
        if round < self._trial_rounds:
            return False
        part_done = math.log(max(error or 1.0, self._tol)) / math.log(self._tol)
        return round > part_done * self._allowance
