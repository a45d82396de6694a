"""An agent's part in `split`: its copies of the ties, its local solves, and the totals that it adds to.

`solver/splitting.py` has the iteration, and `objectives/terms.py` the solves.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Packed
from abnet.base.documents import Documents
from abnet.base.errors import DataError, InputError, ObjectiveError
from abnet.base.fixed import LARGEST, fits
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.objectives.custom import CustomObjective
from abnet.core.objectives.members import Members, OwnFunction
from abnet.core.objectives.objective import LocalFunction
from abnet.core.objectives.subproblem import Subproblem
from abnet.core.objectives.terms import CvxpyTerm, Solved, Term
from abnet.core.objectives.ties import Ties
from abnet.core.rules.profile import Profile
from abnet.core.site import Opened, Question

_SETBACK = 1e-6
"""A pushed plan may end behind its start by this part of its size, through the local solver's rounding."""


class Copies:
    """An agent's z and its history, through one attempt."""

    def __init__(self, ties: Ties, terms: list[Term], slopes: Array) -> None:
        self.ties = ties
        self.terms = terms
        self.at = np.concatenate([term.at for term in terms])
        self._cuts = np.cumsum([len(term.at) for term in terms])[:-1]
        self.solved = [Solved(0 * own, own) for own in np.split(slopes, self._cuts)]
        self.kept = self.solved
        """The best solve so far, with `kept_steps`."""
        self.steps = self.kept_steps = np.ones(len(self.at))
        self._z: Array | None = None
        self._history: list[tuple[Array, Array]] = []

    @property
    def x(self) -> Array:
        return np.concatenate([solved.x for solved in self.solved])

    @property
    def slopes(self) -> Array:
        return np.concatenate([solved.slope for solved in self.solved])

    def spread(self, values: Array) -> Array:
        """Return values of the copies in the places of the whole vector."""
        return np.bincount(self.at, values, self.ties.size).astype(np.float64)

    def keep(self) -> None:
        self.kept = self.solved
        self.kept_steps = self.steps

    def iterate(self, order: "Iterate") -> Array:
        """Move z as the order says, solve there, and return this agent's part of the totals."""
        mean = order.mean[self.at]
        mean_slope = order.mean_slope[self.at]
        if order.steps is not None:
            self.steps = order.steps[self.at]
            z = self._restart(mean, mean_slope, self.steps)
            self._history = []
            move = np.zeros_like(z)
        else:
            assert self._z is not None
            entries = [*self._history, (self._z, mean - self.steps * mean_slope - self.x)]
            self._history = [entries[k] for k in order.remembered]
            images = np.sum(self._history, axis=1)
            z = images[-1] + np.array(order.weights) @ (images[:-1] - images[-1])
            move = z - self._history[-1][0]
        self._z = z
        self.solved = self._solved_at(z, self.steps)
        offset = self.x - mean
        costs = [solved.cost for solved in self.solved]
        scalars: list[Any] = [sum(map(abs, costs)), sum(costs), sum(not solved.is_least for solved in self.solved)]
        scalars += [move @ (move / self.steps), *(offset @ (residual / self.steps) for _, residual in self._history)]
        return np.concatenate([self._moments(self.solved, mean), scalars])

    def trial(self, order: "TrySteps") -> Array:
        """Solve once with other steps, and keep nothing of it. A solve that fails counts as one that did not move."""
        mean = order.mean[self.at]
        steps = order.steps[self.at]
        try:
            return self._moments(self._solved_at(self._restart(mean, order.mean_slope[self.at], steps), steps), mean)
        except ObjectiveError:
            return self._moments(self.solved, mean)

    def _restart(self, mean: Array, mean_slope: Array, steps: Array) -> Array:
        """Return the z that stands for the agreed point and slopes that sum to 0."""
        return mean + steps * (self.slopes - mean_slope)

    def _solved_at(self, z: Array, steps: Array) -> list[Solved]:
        parts = zip(self.terms, np.split(z, self._cuts), np.split(steps, self._cuts), self.solved, strict=True)
        return [term.solve(own_z, own_steps, last) for term, own_z, own_steps, last in parts]

    def _moments(self, solved: list[Solved], mean: Array) -> Array:
        """Return the copies' offsets from a mean and their slopes, each with its squares."""
        offset = np.concatenate([each.x for each in solved]) - mean
        slopes = np.concatenate([each.slope for each in solved])
        if not (fits(offset**2) and fits(slopes**2)):
            raise ObjectiveError("Its local solve gave NaN, or numbers beyond 1e26.")
        return np.concatenate([self.spread(part) for part in (offset, offset**2, slopes, slopes**2)])

    def separation(self, order: "Separate") -> Array:
        """Push the plans along a plane's normal, the way in which the prices grow, and return where they stop.

        That is the normal's product with them, and the squares of its length and of its tilt as the plans gave way.
        """
        is_equal = self.ties.is_of_kind("equal")[self.at]
        normal = order.weights[self.at] * np.where(is_equal, self.x - order.mean[self.at], 1.0)
        scales = np.concatenate([term.reach(order.scales[term.at]) for term in self.terms])
        length = float(np.linalg.norm(normal * scales))
        if not length:
            return np.zeros(3)
        planned = np.where(is_equal, self.x, -self.slopes)
        nearest = self._pushed(planned, normal * order.push / length, scales)
        tilt = (nearest - planned) / scales * length / order.push
        gaps = (np.array([nearest, planned]) - order.mean[self.at] * is_equal) @ normal
        totals = np.array([gaps.min(), length**2, tilt @ tilt])
        return totals if fits(totals) else np.array([0.0, 0.0, LARGEST / 2])

    def _pushed(self, planned: Array, push: Array, scales: Array) -> Array:
        """Return the shared values after a push. A solve that fails, or ends behind its start, shows no resistance."""
        unresisted = planned - push * scales**2
        parts = zip(self.terms, self.solved, np.split(push, self._cuts), np.split(scales, self._cuts), strict=True)
        try:
            nearest = np.concatenate([term.nearest(solved, own, sizes) for term, solved, own, sizes in parts])
        except (DataError, ObjectiveError):
            return unresisted
        setback = push @ (nearest - planned)
        return nearest if setback < _SETBACK * np.linalg.norm(push * scales) else unresisted

    def recession(self, order: "Recede") -> Array:
        """Follow the values that are running away. Return what that costs, and how far the rays miss those values."""
        is_equal = self.ties.is_of_kind("equal")[self.at]
        agreed = np.where(is_equal, order.mean[self.at], order.mean_slope[self.at] - self.slopes)
        target = agreed * order.has_grown[self.at]
        scales = order.scales[self.at]
        stiffness = order.push / scales**2
        parts = zip(self.terms, np.split(target, self._cuts), np.split(stiffness, self._cuts), strict=True)
        try:
            rays, costs = zip(*(term.ray(own, pull) for term, own, pull in parts), strict=True)
        except (DataError, ObjectiveError):
            return np.array([0.0, 1.0])
        missed = (np.concatenate(rays) - target) / scales
        totals = np.array([sum(costs), missed @ missed])
        return totals if fits(totals) else np.array([0.0, 1.0])


class Splittable(Opened, ABC):
    """An agent's objective or subproblem, as `split` sees it."""

    name: str
    documents: Documents
    copies: Copies
    stand_in: LocalFunction | None = None
    """Once `split` has begun, its rounds are shown as those of a function that is 0, over the ties' entries."""

    def objective(self, coordinates: Coordinates) -> LocalFunction:
        return self.stand_in or super().objective(coordinates)

    @abstractmethod
    def terms(self, ties: Ties) -> list[Term]: ...

    @abstractmethod
    def adopt_plan(self, point: Array) -> tuple[float, Array, dict[str, Any]]:
        """Take up the kept solve. Return its cost or NaN, the copies' shared values, and the variables by name."""


class Prepare(Question):
    """Take up these ties. Count each entry's copies, those left by an earlier run, and those that propose a step.

    Add the logarithms of those steps too.
    """

    grows_with_model = True
    ties: Ties
    earlier_run: str | None

    def answer(self, opened: Splittable) -> Array:
        terms = opened.terms(self.ties)
        count = sum(len(term.at) for term in terms)
        earlier = opened.documents.read("ends").get(self.earlier_run or "")
        slopes = np.zeros(count)
        steps = np.concatenate([term.natural_steps for term in terms])
        is_known = earlier is not None and len(earlier["slopes"]) == count
        if earlier and is_known:
            slopes = np.array(earlier["slopes"])
            steps = np.array(earlier["steps"])
        copies = opened.copies = Copies(self.ties, terms, slopes)
        opened.stand_in = CustomObjective(Members((self.ties.size, np.zeros_like)))
        parts = np.ones(count), np.full(count, float(is_known)), 1.0 - np.isnan(steps), np.nan_to_num(np.log(steps))
        return np.concatenate(list(map(copies.spread, parts)))


class Iterate(Question):
    """Move your z, solve there, and add to the totals. The means are those of the last solve."""

    grows_with_model = True
    mean: Packed
    mean_slope: Packed
    was_best: bool = False
    steps: Packed | None = None
    """New steps, with which the history begins again."""
    remembered: list[int] = []
    """Or else the solves of the history to keep, which now ends with the last."""
    weights: list[float] = []
    """How much of each of those but the last to mix in."""

    def answer(self, opened: Splittable) -> Array:
        copies = opened.copies
        if self.was_best:
            copies.keep()
        totals = copies.iterate(self)
        opened.evaluations.solves += 1
        shown = self.mean.copy()
        shown[copies.at] = copies.x
        opened.iterates = shown, copies.spread(copies.slopes)
        return totals


class TrySteps(Question):
    """Add what the next solve would give with these steps."""

    grows_with_model = True
    mean: Packed
    mean_slope: Packed
    steps: Packed

    def answer(self, opened: Splittable) -> Array:
        opened.evaluations.solves += 1
        return opened.copies.trial(self)


class Separate(Question):
    """Add to the evidence that the ties cannot be met."""

    grows_with_model = True
    mean: Packed
    weights: Packed
    scales: Packed
    push: float

    def answer(self, opened: Splittable) -> Array:
        opened.evaluations.solves += 1
        return opened.copies.separation(self)


class Recede(Question):
    """Add to the evidence that the total cost has no minimum."""

    grows_with_model = True
    mean: Packed
    mean_slope: Packed
    has_grown: Packed
    scales: Packed
    push: float

    def answer(self, opened: Splittable) -> Array:
        opened.evaluations.solves += 1
        return opened.copies.recession(self)


class Conclude(Question):
    """Take up your best plan, and keep it for your owner. Add its cost, its ties' expressions and your mismatch."""

    grows_with_model = True
    run: str
    status: str
    point: Packed
    last_is_best: bool
    agents: list[str]

    def answer(self, opened: Splittable) -> Array:
        copies = opened.copies
        if self.last_is_best:
            copies.keep()
        cost, shared, variables = opened.adopt_plan(self.point)
        has_cost = fits(np.array([cost]))
        solution = {"run": self.run, "status": self.status, "value": cost if has_cost else None, "variables": variables}
        opened.documents.write("solution", solution)
        end = {
            "slopes": np.concatenate([solved.slope for solved in copies.kept]).tolist(),
            "steps": copies.kept_steps.tolist(),
        }
        ends = [*opened.documents.read("ends").items(), (self.run, end)]
        opened.documents.write("ends", dict(ends[-limits.CHECKPOINTED_RUNS :]))
        is_equal = copies.ties.is_of_kind("equal")[copies.at]
        apart = (abs(shared - self.point[copies.at]) * is_equal).max(initial=0.0)
        own_place = np.array([name == opened.name for name in self.agents])
        return np.concatenate([[cost if has_cost else 0.0, not has_cost], copies.spread(shared), apart * own_place])


SPLIT_QUESTIONS = (Prepare, Iterate, TrySteps, Separate, Recede, Conclude)


class OpenSubproblem(Splittable):
    """An agent's subproblem, for one attempt."""

    questions = SPLIT_QUESTIONS

    def __init__(
        self, subproblem: Subproblem, name: str, documents: Documents, own: dict[str, Any], of_run: dict[str, Any]
    ) -> None:
        super().__init__()
        self.name = name
        self.documents = documents
        self._subproblem = subproblem
        compiled = subproblem._compiled
        inputs = {key: value for key, value in of_run.items() if key in compiled.inputs}
        self._values = compiled.checked(own | inputs)
        compiled.check_complete(self._values)
        self.finish = OwnFunction("finish", self._finish).call if subproblem.finish else None
        self.profile = Profile(
            kind="objective", ties=compiled.ties, inputs=compiled.inputs, has_finish=self.finish is not None
        )

    def _finish(self, point: Array) -> None:
        assert self._subproblem.finish
        with self._subproblem._compiled.with_values(self._values):
            self._subproblem.finish()

    def terms(self, ties: Ties) -> list[Term]:
        return [CvxpyTerm(ties, self._subproblem, self._values)]

    def adopt_plan(self, point: Array) -> tuple[float, Array, dict[str, Any]]:
        (solved,) = self.copies.kept
        if solved.solution is None:
            raise InputError("It was asked for its plan before it had made one.")
        cost, shared, variables = self._subproblem._compiled.adopt(self._values, solved.solution)
        return cost if np.isfinite(cost) else solved.solution.opt_val, np.nan_to_num(shared), variables
