"""Limited-memory BFGS: an inverse Hessian that is learnt from how the total gradient changes."""

from collections import deque

from abnet.base.arrays import Array, Flags
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import advance
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe

_MEMORY = 30
"""Each step costs an exchange with every site, so far more pairs are kept than the usual ten."""
MOST_STEPS = 20_000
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


class QuasiNewtonWalk:
    """The part of an L-BFGS search on the totals that is the same with and without a penalty."""

    def __init__(self, problem: Problem, point: Array, first_renewal: int) -> None:
        self._problem = problem
        self._first_renewal = first_renewal
        self.restart(point, [])

    def restart(self, point: Array, moves: list[float]) -> None:
        self.point = point
        self.memory = LimitedMemory()
        self.moves = moves
        self._totals: Totals | None = None

    def look(self, count: int) -> Exchange[Array | None]:
        """Return the gradient at the point, or None if it overflows. The Hessian is renewed as the steps double."""
        if self._totals is None or (count >= self._first_renewal and count.bit_count() == 1):
            self._totals, _ = yield from probe(self._problem, self.point, self._problem.curvature)
            if self._totals is None:
                return None
            self.factor = hessians.inverse_factor(self._totals.curvature)
            self.diagonal = hessians.diagonal_root(self._totals.curvature) ** 2
        self.memory.learn(self.point, self._totals.gradient)
        return self._totals.gradient

    def take(self, step: Array) -> Exchange[None]:
        assert self._totals is not None
        start = self.point
        self.point, self._totals = yield from advance(self._problem, self._totals, start, step, None)
        self.moves.append(norm(self.point - start))
