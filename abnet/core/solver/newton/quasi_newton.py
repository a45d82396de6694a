"""Limited-memory BFGS: an inverse Hessian that is learnt from how the total gradient changes."""

from collections import deque

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import advance, line_search
from abnet.core.solver.newton.optimality import SMALL, Found, Watch, arrived, check_optimality, tolerances
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

_MEMORY = 30
"""Each step costs an exchange with every site, so far more pairs are kept than the usual ten."""
_QUIET_STEPS = 4
_QUIET_PARTS = 20
"""The steps can pause and then move on, so that many must be quiet, and this part of all the steps as well."""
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
        renewed: Curvature = "full" if problem.curvature == "full" else "exact diagonal"
        self._kind = None if problem.traits.has_flats else renewed
        self._memory = LimitedMemory()
        self._moves: list[float] = []
        self._factor = np.ones_like(point) if problem.starts_on_a_flat else problem.first_factor
        self._diagonal = np.ones_like(point)

    def search(self, watch: Watch) -> Exchange[Found]:
        problem = self._problem
        penalty = problem.penalty
        here = yield from self._first_totals()
        for count in range(1, _MOST_STEPS + 1):
            point = self._point
            if here is None:
                break
            self._learn(here)
            if not watch(point, problem.stationarity(point, here.gradient, self._factor)):
                break
            if penalty:
                plain = penalty.shrink(point, here.gradient, self._factor**-2)
                if self._is_quiet() and norm(plain - point) <= self._tolerance() * _SLACK:
                    piece = penalty.piece(plain)
                    return Found("optimum", point.clip(piece.low, piece.high), count)
                step = self._projected_step(penalty, here.gradient, plain)
            elif self._is_quiet():
                found = yield from self._confirm(here, count)
                if found:
                    return found
                here = yield from self._first_totals()
                continue
            else:
                step = self._within_reach(self._memory.step(here.gradient, self._factor))
            kind = self._kind if self._is_renewal_due(count) else None
            self._point, here = yield from advance(problem, here, point, step, kind)
            self._moves.append(norm(self._point - point))
        return Found("stuck", self._point, count)

    def _first_totals(self) -> Exchange[Totals | None]:
        totals, _ = yield from probe(self._problem, self._point, self._kind)
        return totals

    def _is_renewal_due(self, count: int) -> bool:
        """Renew the curvature as the steps double. A whole Hessian is dear, so it waits until the memory is full."""
        return count.bit_count() == 1 and (self._kind != "full" or count >= _MEMORY)

    def _learn(self, totals: Totals) -> None:
        if totals.curvature.size:
            self._factor = hessians.inverse_factor(totals.curvature)
            self._diagonal = hessians.diagonal_root(totals.curvature) ** 2
        self._memory.learn(self._point, totals.gradient)

    def _projected_step(self, penalty: Penalty, gradient: Array, plain: Array) -> Array:
        """Send to its kink each coefficient that the `plain` step by the diagonal does, and move the others."""
        point = self._point
        piece = penalty.piece(plain)
        step = self._memory.step((gradient + piece.slope) * piece.is_free, self._factor, piece.is_free)
        target = (point + step).clip(piece.low, piece.high)
        leads_down = gradient @ (target - point) + penalty.value(target) - penalty.value(point) < 0
        return (target if leads_down else plain) - point

    def _within_reach(self, step: Array) -> Array:
        """Cut a step to the point's own size, as a flat makes it far too long. The line search may lengthen it."""
        reach = max(norm(self._point), 1.0)
        return step * min(reach / (norm(step) or reach), 1.0) if self._problem.traits.has_flats else step

    def _tolerance(self) -> float:
        return self._tol * max(norm(self._point), self._floor)

    def _is_quiet(self) -> bool:
        """Return whether the steps have come to rest."""
        needed = _QUIET_STEPS + len(self._moves) // _QUIET_PARTS
        return len(self._moves) >= needed and sum(self._moves[-needed:]) <= self._tolerance()

    def _confirm(self, here: Totals, count: int) -> Exchange[Found | None]:
        """Return what was found, or start afresh from a better point.

        A coefficient on a flat tail hides among the others, but its slope ignores a nudge.
        """
        problem = self._problem
        start = self._point
        gradient = here.gradient
        if problem.traits.is_likelihood and not problem.traits.may_be_unbounded:
            return Found("optimum", start, count, here)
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
            self._memory = LimitedMemory()
            self._moves = [move]
            return None
        outward = np.atleast_2d(self._tol * (point if point.any() else point + self._floor))
        check = yield from check_optimality(problem, point, outward, self._tol, self._floor, rounding)
        return (yield from arrived(problem, point, check, rounding, count))
