"""The terms that `split` takes: whatever an agent can minimise near a point.

Every term has a copy z of the ties' entries that it uses, and solves x = prox(z). Its slope is (z - x) / step. For a
price, that is minus the tie's expression.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from abnet.base.arrays import Array, Indices
from abnet.base.errors import DataError, ObjectiveError
from abnet.core.objectives.proxes import Prox
from abnet.core.objectives.subproblem import Subproblem
from abnet.core.objectives.ties import Ties

_FAR = 1e12
"""A term that is known only by its prox is taken to go on as it does at this multiple of the present values."""


class Solved(NamedTuple):
    """One local solve."""

    x: Array
    slope: Array
    cost: float = 0.0
    is_least: bool = False
    solution: Any = None


class Term(ABC):
    """Something that an agent can minimise near a point."""

    def __init__(self, at: Indices) -> None:
        self.at = at
        """The entries of the ties' vector that it has copies of."""
        self.natural_steps = np.full(len(at), np.nan)
        """The steps that the sizes of its own numbers suggest, or NaN if they suggest none."""

    @abstractmethod
    def solve(self, z: Array, steps: Array, last: Solved) -> Solved: ...

    def reach(self, scales: Array) -> Array:
        """Return how large each shared value may have to become, if some are as large as these."""
        return scales

    @abstractmethod
    def nearest(self, solved: Solved, push: Array, scales: Array) -> Array:
        """Return the shared values within its constraints that minimise push's + |(s - last) / scales|^2 / 2."""

    @abstractmethod
    def ray(self, target: Array, stiffness: Array) -> tuple[Array, float]:
        """Return a way near the target on which the shared values can go for ever, and what each length of it costs."""


class PlainTerm(Term):
    """One member of a plain objective."""

    def __init__(self, at: Indices, prox: Prox) -> None:
        super().__init__(at)
        self._prox = prox

    def solve(self, z: Array, steps: Array, last: Solved) -> Solved:
        x = self._prox(z, steps[0].item(), last.x)
        return Solved(x, (z - x) / steps)

    def nearest(self, solved: Solved, push: Array, scales: Array) -> Array:
        """Take a prox with a vanishing step, which is the projection on the term's domain."""
        target = solved.x - push * scales.max() ** 2
        return self._prox(target, 1e-100, target)

    def ray(self, target: Array, stiffness: Array) -> tuple[Array, float]:
        """Take a prox far along the target. The slope there is what the term costs from then on."""
        step = _FAR / stiffness.min()
        far = _FAR * target
        x = self._prox(far, step, far)
        return x / _FAR, float((far - x) / step @ x / _FAR)


class CvxpyTerm(Term):
    """A subproblem, with one run's parameters."""

    def __init__(self, ties: Ties, subproblem: Subproblem, values: dict[str, Array]) -> None:
        self._compiled = subproblem._compiled
        super().__init__(ties.entries_of([tie.name for tie in self._compiled.ties]))
        self._values = values
        self._is_price = ~ties.is_of_kind("equal")[self.at]
        self._problem = self._compiled.conic(values)
        if self._problem.natural_stiffness is not None:
            self.natural_steps = self._inverted_for_values(self._problem.natural_stiffness)

    def _inverted_for_values(self, numbers: Array) -> Array:
        """Turn steps into the pull's stiffness, or back. A price's step is its stiffness, and a value's the inverse."""
        return np.where(self._is_price, numbers, 1 / numbers)

    @cached_property
    def _without_cost(self) -> Any:
        return self._compiled.conic(self._values, has_cost=False)

    def _shared(self, solved: Solved) -> Array:
        return np.where(self._is_price, -solved.slope, solved.x)

    def solve(self, z: Array, steps: Array, last: Solved) -> Solved:
        """Write the pull around the last plan, so that the solver meets no large constant."""
        centre = self._shared(last)
        linear = np.where(self._is_price, z + steps * centre, (centre - z) / steps)
        try:
            found = self._problem.solve(linear, self._inverted_for_values(steps), centre)
        except (DataError, ObjectiveError) as error:
            if last.solution is None:
                raise
            # No pull makes a problem infeasible or unbounded, and this one has been solved before.
            raise ObjectiveError(
                "Its local solver failed, though it had solved the problem at other prices. If the shared values or "
                "the prices have run away, the total cost has no minimum. Otherwise, check the problem's scaling."
            ) from error
        shared = found.shared
        x = np.where(self._is_price, z + steps * shared, shared)
        slope = np.where(self._is_price, -shared, (z - shared) / steps)
        return Solved(x, slope, found.cost, found.is_least, found.whole)

    def reach(self, scales: Array) -> Array:
        """Let a tie that is not in use yet grow as large as the others, since its constraints may join it to them."""
        units = self._problem.shared_units
        return units * (scales / units).max()

    def nearest(self, solved: Solved, push: Array, scales: Array) -> Array:
        """Count a push that is too slight for the solver as one that met no resistance."""
        problem = self._without_cost
        planned = self._shared(solved)
        move = -push * scales**2
        return np.where(abs(move) < problem.least_move, planned + move, problem.solve(push, scales**-2, planned).shared)

    def ray(self, target: Array, stiffness: Array) -> tuple[Array, float]:
        return self._problem.ray(target, stiffness)
