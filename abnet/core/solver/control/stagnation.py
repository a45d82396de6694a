"""Whether a run has stopped getting anywhere."""

import math

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.solver.hessians import norm
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, slopes

_HALVING_UNITS = 40
"""A tuned run should halve its error in one time constant, and has stalled if it takes this many."""
_HALVING_ROUNDS = 200
"""It always gets this many rounds, so that a few steps back do not count as a stall."""
_FIRST_ROUNDS = 1000
"""A run whose pace is not known is left alone for this many rounds."""
_LEAST_GAIN = 0.99
"""After those, its error must fall to this part whenever its rounds double, as even 1/sqrt(k) does."""


class Stagnation(Record):
    """Remembers the last real gain in accuracy."""

    error: float | None = None
    """At the last real gain."""
    round: int = 0
    point: Packed | None = None

    def has_stalled(self, round: int, error: float | None, point: Array, unit: float | None) -> bool:
        """Return whether the last gain is too long ago.

        `unit` is the time constant of a tuned run, or None if its pace is not known.
        """
        if error is not None and error < (0.5 if unit else _LEAST_GAIN) * (self.error or math.inf):
            self.restart(round, error, point)
        wait = max(_HALVING_UNITS * unit, _HALVING_ROUNDS) if unit else max(self.round, _FIRST_ROUNDS)
        return round - self.round > wait

    def restart(self, round: int, error: float | None, point: Array) -> None:
        self.round = round
        self.error = error
        self.point = point

    def may_arrive(self, problem: Problem, round: int, point: Array, rounds_left: int) -> Exchange[bool]:
        """Return whether the agents, at their pace, would get past where the slope along their path has halved."""
        if self.point is None:
            return False
        moved = norm(point - self.point)
        if moved <= 1e-12 * norm(point):
            return False
        reach = moved * rounds_left / (round - self.round)
        axis = (point - self.point) / moved
        ((here, there),) = yield from slopes(problem, point, axis[None], np.array([[0.0, reach]]), np.zeros_like(point))
        return bool(here >= 0 or there > here / 2)
