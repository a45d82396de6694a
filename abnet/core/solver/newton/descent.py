"""Newton's method on the totals of a model, with each step halved until the deviance falls.

A model has a deviance, so it needs none of the care that `search.py` takes with slopes alone.
"""

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

_ROUNDING = 1e-12
"""A relative rise of the deviance by this much is only rounding."""


class Descent:
    """A point and its totals, which each `try_step` may improve."""

    def __init__(self, problem: Problem, point: Array, totals: Totals, kind: Curvature) -> None:
        self._problem = problem
        self._kind = kind
        self._fraction = 1.0
        self.point = point
        self.totals = totals

    def newton_step(self) -> Array:
        return -hessians.solve(hessians.inverse_factor(self.totals.curvature), self.totals.gradient)

    def try_step(self, step: Array, direction: Array | None = None) -> Exchange[Totals | None]:
        """Move along the step if that fits no worse, or else try half as much next time. Return the totals there."""
        trial = self.point + self._fraction * step
        there, _ = yield from probe(self._problem, trial, self._kind, direction)
        deviance = self.totals.deviance
        if there is None or there.deviance > deviance + _ROUNDING * abs(deviance):
            self._fraction /= 2
        else:
            self.point = trial
            self.totals = there
            self._fraction = 1.0
        return there
