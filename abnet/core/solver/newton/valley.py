"""A valley that L-BFGS has gone along. Its steps may rest anywhere on the floor, as the sides hide the slope there."""

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Evidence
from abnet.core.solver.around import SOFT, examine_valley
from abnet.core.solver.evidence import gradients_at, penalty_of, tolerance_of
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.quasi_newton import QuasiNewton, Watch
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange


class Valley:
    """Watches the moves of a search for one that is soft, which costs no gradient."""

    def __init__(self, problem: Problem, watch: Watch) -> None:
        self._problem = problem
        self._watch = watch
        self._last: tuple[Array, Array] | None = None
        self._softest_move = np.empty(0)
        self._least = np.inf
        self._greatest = 0.0

    def watch(self, point: Array, gradient: Array) -> bool:
        if self._last:
            move = point - self._last[0]
            if norm(move) > tolerance_of(self._problem) * norm(point):  # A shorter one may show only rounding.
                self._learn(move, gradient - self._last[1])
        self._last = point, gradient
        return self._watch(point, gradient)

    def _learn(self, move: Array, change: Array) -> None:
        curvature = self._curvature(move, change)
        self._greatest = max(self._greatest, curvature)
        if curvature < self._least:
            self._least = curvature
            self._softest_move = move

    def _curvature(self, move: Array, change: Array) -> float:
        return abs(float(move @ change)) / norm(self._problem.units * move) ** 2

    def confirm(self, evidence: Evidence) -> Exchange[Evidence]:
        """Return what is left of the evidence, after a second search from far along the softest move, if that is soft.

        The second search comes back to a strict minimum. If it rests elsewhere, the line between the two points is the
        valley's floor, far more exactly than any move was.
        """
        point = evidence.point
        if not evidence.is_optimal or point is None or evidence.scales is None or self._least > SOFT * self._greatest:
            return evidence
        penalty = penalty_of(self._problem)
        step = self._softest_move * norm(evidence.scales) / norm(self._softest_move)
        nearby = penalty.clip(point + SOFT * step)
        (here, there), _ = yield from gradients_at(np.vstack([point, nearby]))
        if np.array_equal(nearby, point) or self._curvature(nearby - point, there - here) > SOFT * self._greatest:
            return evidence
        second = QuasiNewton(self._problem, penalty.clip(point + step))
        if not (yield from second.search(self._watch)):
            return Evidence(False, None)
        gap = second.point - point
        if not gap.any():
            return evidence
        close = yield from examine_valley(self._problem, evidence, gap[None])
        if not close.is_optimal or close.is_flat:
            return close
        return close._replace(error=max(close.error or 0.0, float((abs(gap) / evidence.scales).max())))
