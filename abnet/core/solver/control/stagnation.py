"""Whether a run with a chosen method or step has stopped getting anywhere."""

import math

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, slopes

_FIRST_ROUNDS = 1000
"""A run is left alone for this many rounds."""
_LEAST_GAIN = 0.99
"""After those, its error must fall to this part whenever its rounds double, as even 1/sqrt(k) does."""
_STANDING = 1e-6
"""A relative move no greater than this, in all those rounds, may be only the noise of single precision."""


class Stagnation(Record):
    """Remembers the last real gain in accuracy."""

    error: float | None = None
    """At the last real gain."""
    round: int = 0
    point: Packed | None = None

    def has_stalled(self, round: int, error: float | None, point: Array) -> bool:
        """Return whether the last gain is too long ago."""
        if error is not None and error < _LEAST_GAIN * (self.error or math.inf):
            self.restart(round, error, point)
        return round - self.round > max(self.round, _FIRST_ROUNDS)

    def restart(self, round: int, error: float | None, point: Array) -> None:
        self.round = round
        self.error = error
        self.point = point

    def may_arrive(self, problem: Problem, round: int, point: Array, rounds_left: int) -> Exchange[bool]:
        """Return whether the agents, at their pace, would get past where the slope along their path has halved."""
        if self.point is None:
            return False
        moved = norm(point - self.point)
        if moved <= _STANDING * norm(point):
            return False
        reach = moved * rounds_left / (round - self.round)
        axis = (point - self.point) / moved
        ((here, there),) = yield from slopes(problem, point, axis[None], np.array([[0.0, reach]]), np.zeros_like(point))
        return bool(here >= 0 or there > here / 2)
