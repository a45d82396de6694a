"""Limited-memory BFGS: an inverse Hessian that is learnt from how the total gradient changes."""

from collections import deque
from collections.abc import Callable

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.messages import Curvature
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.evidence import ZERO, tolerance_of
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import advance
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

Watch = Callable[[Array, Array], bool]
"""Is told of each point and its gradient, and says whether to go on."""

_MEMORY = 30
"""Each step costs an exchange with every site, so far more pairs are kept than the usual ten."""
_QUIET_STEPS = 4
_QUIET_PARTS = 20
"""The steps can pause and then move on, so that many must be quiet, and this part of all the steps as well."""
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

    def __init__(self, problem: Problem, point: Array) -> None:
        self._problem = problem
        self._tol = tolerance_of(problem)
        self._floor = problem.traits.floor or ZERO
        self.point = point
        renewed: Curvature = "full" if problem.curvature == "full" else "exact diagonal"
        self._kind = None if problem.traits.has_flats else renewed
        self._memory = LimitedMemory()
        self._moves: list[float] = []
        self._factor = np.ones_like(point) if problem.starts_on_a_flat else problem.first_factor
        self.hessian = problem.start.curvature
        """The last that was measured, which may be a diagonal."""
        self.diagonal = np.ones_like(point)

    def search(self, watch: Watch) -> Exchange[bool]:
        """Take steps, and return whether they have come to rest."""
        problem = self._problem
        penalty = problem.penalty
        here, _ = yield from probe(problem, self.point, self._kind)
        for count in range(1, _MOST_STEPS + 1):
            point = self.point
            if here is None:
                break
            self._learn(here)
            if not watch(point, problem.stationarity(point, here.gradient, self._factor)):
                break
            if penalty:
                plain = penalty.shrink(point, here.gradient, self._factor**-2)
                piece = penalty.piece(plain)
                # A plain step overshoots where the diagonal understates the curvature, so it need only be shortish.
                is_short = norm(plain - point) * ZERO <= self._tol * self._size
                if self._is_quiet() and (is_short or not problem.traits.is_likelihood):
                    self.point = point.clip(piece.low, piece.high) if is_short else point
                    return True
                step = self._projected_step(penalty, here.gradient, plain)
            elif self._is_quiet():
                return True
            else:
                step = self._memory.step(here.gradient, self._factor)
            kind = self._kind if self._is_renewal_due(count) else None
            self.point, here = yield from advance(problem, here, point, self._within_reach(step), kind)
            self._moves.append(norm(self.point - point))
        return False

    def _is_renewal_due(self, count: int) -> bool:
        """Renew the curvature as the steps double. A whole Hessian is dear, so it waits until the memory is full."""
        return count.bit_count() == 1 and (self._kind != "full" or count >= _MEMORY)

    def _learn(self, totals: Totals) -> None:
        if totals.curvature.size:
            self._factor = hessians.inverse_factor(totals.curvature)
            self.hessian = totals.curvature
            self.diagonal = hessians.diagonal_root(totals.curvature) ** 2
        self._memory.learn(self.point, totals.gradient)

    def _projected_step(self, penalty: Penalty, gradient: Array, plain: Array) -> Array:
        """Send to its kink each coefficient that the `plain` step by the diagonal does, and move the others."""
        point = self.point
        piece = penalty.piece(plain)
        step = self._memory.step((gradient + piece.slope) * piece.is_free, self._factor, piece.is_free)
        target = (point + step).clip(piece.low, piece.high)
        leads_down = gradient @ (target - point) + penalty.value(target) - penalty.value(point) < 0
        return (target if leads_down else plain) - point

    def _within_reach(self, step: Array) -> Array:
        """Cut a step to the point's own size, as a flat makes it far too long. The line search may lengthen it."""
        reach = max(norm(self.point), 1.0)
        return step * min(reach / (norm(step) or reach), 1.0) if self._problem.traits.has_flats else step

    @property
    def _size(self) -> float:
        return max(norm(self.point), self._floor)

    @property
    def recent_move(self) -> float:
        """Return the path of the last few steps, as a part of the point's size."""
        needed = _QUIET_STEPS + len(self._moves) // _QUIET_PARTS
        return sum(self._moves[-needed:]) / self._size if len(self._moves) >= needed else np.inf

    def _is_quiet(self) -> bool:
        return self.recent_move <= self._tol
