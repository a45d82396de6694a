"""Limited-memory BFGS: an inverse Hessian that is learnt from how the total gradient changes."""

from collections import deque

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import advance, line_search
from abnet.core.solver.newton.optimality import SMALL, Found, Watch, arrived, check_optimality, tolerances
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

_MEMORY = 30
"""Each step costs an exchange with every site, so far more pairs are kept than the usual ten."""
_RENEWAL = 32
"""The Hessian under the steps is first renewed at this step, when their memory is full."""
_QUIET_STEPS = 12
"""The steps can pause for a few steps and then move on, so this many must be quiet."""
_SLACK = 1e6
"""A plain step may be this many tolerances long, as it overshoots where the diagonal understates the curvature."""
_MOST_STEPS = 20_000
"""A search that takes more steps than this is stuck. A condition number of 1e6 needs about half as many."""


class LimitedMemory:
    """Keeps the last moves and the changes of the gradient along them."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=_MEMORY)
        self._last: tuple[Array, Array] | None = None

    def learn(self, point: Array, gradient: Array) -> None:
        if self._last:
            self._pairs.append((point - self._last[0], gradient - self._last[1]))
        self._last = point, gradient

    def step(self, gradient: Array, factor: Array, is_free: Flags | None = None) -> Array:
        """Return the next step, by the two-loop recursion around the inverse Hessian that has this factor.

        Only the free coefficients move.
        """
        masked = self._pairs if is_free is None else [(s * is_free, y * is_free) for s, y in self._pairs]
        products = [(s, y, float(s @ y)) for s, y in masked]
        pairs = [(s, y, sy) for s, y, sy in products if sy > 0]
        q = -gradient
        alphas = []
        for s, y, sy in reversed(pairs):
            alphas.append(s @ q / sy)
            q = q - alphas[-1] * y
        q = hessians.solve(factor, q)
        if pairs:
            _, y, sy = pairs[-1]
            q *= sy / (y @ hessians.solve(factor, y))
        for (s, y, sy), alpha in zip(pairs, reversed(alphas), strict=True):
            q += (alpha - y @ q / sy) * s
        return q


class QuasiNewton:
    """L-BFGS on the totals. Under an L1 term or bounds it moves only the coefficients that are off their kinks."""

    def __init__(self, problem: Problem, point: Array, tol: float, floor: float) -> None:
        self._problem = problem
        self._tol = tol
        self._floor = floor
        self._point = point
        self._totals: Totals | None = None
        self._memory = LimitedMemory()
        self._moves: list[float] = []
        self._factor = problem.first_factor

    def search(self, watch: Watch) -> Exchange[Found]:
        problem = self._problem
        penalty = problem.penalty
        for count in range(1, _MOST_STEPS + 1):
            start = self._point
            here = yield from self._look(count)
            if here is None or not watch(start, problem.stationarity(start, here.gradient, self._factor)):
                break
            if penalty:
                plain = penalty.shrink(start, here.gradient, self._factor**-2)
                if self._is_quiet() and norm(plain - start) <= self._tolerance() * _SLACK:
                    piece = penalty.piece(plain)
                    return Found("optimum", start.clip(piece.low, piece.high), count)
                step = self._projected_step(penalty, here.gradient, plain)
            else:
                step = self._memory.step(here.gradient, self._factor)
            self._point, self._totals = yield from advance(problem, here, start, step, None)
            self._moves.append(norm(self._point - start))
            found = (
                (yield from self._confirm(start, here.gradient, count)) if self._is_quiet() and not penalty else None
            )
            if found:
                return found
        return Found("stuck", self._point, count)

    def _look(self, count: int) -> Exchange[Totals | None]:
        """Return the totals at the point, or None if they overflow. The Hessian is renewed as the steps double."""
        is_due = count.bit_count() == 1 and (count >= _RENEWAL or self._problem.penalty is not None)
        if self._totals is None or is_due:
            self._totals, _ = yield from probe(self._problem, self._point, self._problem.curvature)
            if self._totals is None:
                return None
            self._factor = hessians.inverse_factor(self._totals.curvature)
            self._diagonal = hessians.diagonal_root(self._totals.curvature) ** 2
        self._memory.learn(self._point, self._totals.gradient)
        return self._totals

    def _projected_step(self, penalty: Penalty, gradient: Array, plain: Array) -> Array:
        """Send to its kink each coefficient that the `plain` step by the diagonal does, and move the others."""
        point = self._point
        piece = penalty.piece(plain)
        step = self._memory.step((gradient + piece.slope) * piece.is_free, self._factor, piece.is_free)
        target = (point + step).clip(piece.low, piece.high)
        leads_down = gradient @ (target - point) + penalty.value(target) - penalty.value(point) < 0
        return (target if leads_down else plain) - point

    def _tolerance(self) -> float:
        return self._tol * max(norm(self._point), self._floor)

    def _is_quiet(self) -> bool:
        """Return whether the steps have come to rest. As much may remain as the last tenth of them has moved."""
        recent = self._moves[-max(_QUIET_STEPS, len(self._moves) // 10) :]
        return len(recent) >= _QUIET_STEPS and sum(recent) <= self._tolerance() / 2

    def _confirm(self, start: Array, gradient: Array, count: int) -> Exchange[Found | None]:
        """Return what was found, or start afresh from a better point.

        A coefficient on a flat tail hides among the others, but its slope ignores a nudge.
        """
        problem = self._problem
        rounding = np.zeros_like(start)
        nudge = -np.sign(gradient) * tolerances(self._point, self._diagonal, self._tol, self._floor)
        nudged, _ = yield from probe(problem, start + nudge, None)
        if nudged is None:
            return Found("stuck", self._point, count)
        ignores_nudge = abs(nudged.gradient - gradient) < SMALL * abs(gradient)
        point = yield from line_search(problem, self._point, np.where(ignores_nudge, nudge, 0.0), rounding)
        move = norm(point - self._point)
        if move > self._tolerance():
            self._point = point
            self._totals = None
            self._memory = LimitedMemory()
            self._moves = [move]
            return None
        outward = np.atleast_2d(self._tol * (point if point.any() else point + self._floor))
        check = yield from check_optimality(problem, point, outward, self._tol, self._floor, rounding)
        return (yield from arrived(problem, point, check, rounding, count))
