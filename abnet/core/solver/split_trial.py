"""A trial solve at the end of `split`, which shows whether a residual that seems worthless really is so.

A tie whose price is 0 cannot meet the tolerance on its own scale, so its disagreement counts only by its worth. But a
pull that is far too stiff keeps the values small, and with them that worth. So for one solve the pull is set to where
the disagreement would buy ten times the claimed error. If all the agents go along with it, the run has not arrived.
The same holds for a mismatch under a pull that is far too slack.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.ties import Ties
from abnet.core.solver.queries import Exchange
from abnet.core.solver.split_steps import Squares


class Trial(NamedTuple):
    """What a trial needs. Each array has an entry for each of the ties' entries."""

    ties: Ties
    stiffness: Array
    solve_with: Callable[[Array], Exchange[Squares]]
    """Solves once with another stiffness, and keeps nothing of it."""

    def held_by_stiffness(self, disagreement: Array, gain: Array) -> Exchange[Flags]:
        """Return the ties whose values would move together by this gain, if their pull let them."""
        is_tried = disagreement > 0
        if not is_tried.any():
            return is_tried
        stiffness = np.where(is_tried, disagreement**2 / gain, self.stiffness)
        after = yield from self.solve_with(stiffness)
        return is_tried & self._persists(after.disagreement / stiffness, after.mismatch * stiffness, gain)

    def held_by_slackness(self, mismatch: Array, gain: Array) -> Exchange[Flags]:
        """Return the ties whose prices would move together by this gain, if their pull made them."""
        is_tried = mismatch > 0
        if not is_tried.any():
            return is_tried
        stiffness = np.divide(gain, mismatch**2, out=self.stiffness.copy(), where=is_tried)
        after = yield from self.solve_with(stiffness)
        return is_tried & self._persists(after.mismatch * stiffness, after.disagreement / stiffness, gain)

    def _persists(self, left: Array, resisted: Array, gain: Array) -> Flags:
        """Return where much of the gain is left in entries that no agent has resisted. All three are money."""
        assert self.ties.copies is not None
        is_unopposed = 4 * self.ties.copies * resisted < left
        return self.ties.group_sums(left * is_unopposed) > gain / 4
