"""Whether a run has stopped getting anywhere."""

import math

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.steering.hessians import norm
from abnet.steering.problem import Problem
from abnet.steering.queries import Exchange, slopes

_HALVING_UNITS, _HALVING_ROUNDS = 40, 200
"""Time constants, and at least rounds, in which a tuned run must halve its error. It should take less than one."""
_FIRST_ROUNDS, _LEAST_GAIN = 1000, 0.99
"""Any other run must gain a hundredth whenever its rounds double, after these."""


class Stagnation(Record):
    error: float | None = None
    """At the last real gain."""
    round: int = 0
    point: Packed | None = None

    def has_stalled(self, round: int, error: float | None, point: Array, unit: float | None) -> bool:
        """`unit` is the time constant of a tuned run, or None if its pace is not known."""
        if error is not None and error < (0.5 if unit else _LEAST_GAIN) * (self.error or math.inf):
            self.restart(round, error, point)
        wait = max(_HALVING_UNITS * unit, _HALVING_ROUNDS) if unit else max(self.round, _FIRST_ROUNDS)
        return round - self.round > wait

    def restart(self, round: int, error: float | None, point: Array) -> None:
        self.round, self.error, self.point = round, error, point

    def may_arrive(self, problem: Problem, round: int, point: Array, rounds_left: int) -> Exchange[bool]:
        """Whether the agents, at their pace, would get past where the slope along their path has halved."""
        if self.point is None or (moved := norm(point - self.point)) <= 1e-12 * norm(point):
            return False
        reach, axis = moved * rounds_left / (round - self.round), (point - self.point) / moved
        ((here, there),) = yield from slopes(problem, point, axis[None], np.array([[0.0, reach]]), np.zeros_like(point))
        return bool(here >= 0 or there > here / 2)
