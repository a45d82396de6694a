"""Minimising on exact totals. The coordinator runs this for `newton`, and the lead agent for `tree`.

It needs no checkpoint: after a crash it repeats the same steps.
"""

from typing import Protocol

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Outcome
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.evidence import of_short_step, with_newton_step
from abnet.core.solver.hessians import has_faded, norm
from abnet.core.solver.newton.line_search import UnboundedError, advance
from abnet.core.solver.newton.search import search
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe
from abnet.core.solver.verdict import at_point, overflowed, unbounded

_PLAIN_STEPS = 25
"""R allows as many steps. A model that needs more is left to the careful search."""


class Observer(Protocol):
    """Whoever runs the steps, and counts their rounds."""

    rounds: int

    def watch(self, step: int, point: Array, gradient: Array, disagreement: float = 0.0) -> bool:
        """Take note of the point after some steps, and return whether there may be another."""
        ...

    def took(self, steps: int) -> str:
        """Return the work so far, in words."""
        ...


class StepResiduals:
    """The last point, with its residuals as if every agent held it and an equal part of its gradient."""

    def __init__(self, problem: Problem, agents: int, point: Array | None = None) -> None:
        self._problem = problem
        self._agents = agents
        self.point = problem.origin if point is None else point
        self.move_to(self.point, problem.start.gradient)

    def move_to(self, point: Array, gradient: Array, disagreement: float = 0.0) -> None:
        reference = self._problem.settings.reference
        distance = np.nan if reference is None else norm(self._problem.coordinates.raw_point(point) - reference)
        self.row = np.array([norm(gradient) / self._agents, disagreement, norm(point - self.point), distance])
        self.point = point


def out_of_rounds(point: Array, took: str) -> Outcome:
    return Outcome(message="Raise --max-rounds.", best_point=point, took=took, is_out_of_rounds=True)


class NewtonSteps:
    """Takes Newton steps on the totals, or quasi-Newton steps where a Hessian is too dear."""

    def __init__(self, problem: Problem, observer: Observer) -> None:
        self._problem = problem
        self._observer = observer
        self._tol = problem.settings.tol
        self._last = problem.origin
        self._steps = 0
        self._has_watched = False
        self._accuracy: float | None = None

    @staticmethod
    def rounds_of(task: object, on_the_edges: int) -> int:
        """Return the rounds that a sweep counts as: one for each edge that its total crosses in turn."""
        return on_the_edges

    def solve(self, point: Array | None = None) -> Exchange[Outcome]:
        """Go on from a point, if one is given.

        If no optimum is shown from there, the start may be a better place. Far out, rounding makes any loss look flat.
        """
        if point is not None and not np.array_equal(point, self._problem.origin):
            outcome = yield from self._solve_from(point, None)
            evidence = outcome.evidence
            is_settled = evidence and ((evidence.is_optimal and not evidence.is_flat) or evidence.doubt == "kink")
            if is_settled or outcome.escape is not None or outcome.is_out_of_rounds:
                return outcome
        return (yield from self._solve_from(self._problem.origin, self._problem.start))

    def _solve_from(self, point: Array, totals: Totals | None) -> Exchange[Outcome]:
        """Take plain steps for as long as they can be trusted, and then search with care."""
        problem = self._problem
        self._last = point
        if problem.traits.is_likelihood and problem.curvature == "full" and not problem.penalty:
            if totals is None:
                totals, _ = yield from probe(problem, point, "full")
            outcome = yield from self._plain_steps(point, totals)
            if not outcome and problem.traits.may_be_unbounded:
                outcome = yield from unbounded(problem)
            if outcome:
                return outcome
        self._has_watched = False  # The search sees the last point again.
        point, evidence = yield from search(problem, self._last, self._watch)
        outcome = Outcome(accuracy=self._accuracy, best_point=point, evidence=evidence)
        if not problem.traits.is_likelihood or (evidence and evidence.falls_for_ever):
            return self._in_words(outcome)
        # A model needs its very Hessian at the answer, for its standard errors.
        totals, _ = yield from probe(problem, point, problem.curvature if problem.has_cheap_hessian else None)
        if totals is None:
            return overflowed(self._in_words(outcome))
        return self._in_words(
            at_point(
                problem, outcome._replace(evidence=with_newton_step(problem, point, totals, evidence)), point, totals
            )
        )

    def _plain_steps(self, point: Array, here: Totals | None) -> Exchange[Outcome | None]:
        """Return None once they cannot be trusted. An exact Hessian proves that the optimum is near, until it fades."""
        problem = self._problem
        tol = self._tol
        first_step = self._steps
        while here:
            may_go_on = self._watch(point, here.gradient)
            step = problem.newton_step(point, here.gradient, hessians.inverse_factor(here.curvature))
            self._accuracy = problem.relative_size(step, point)
            if tol and (has_faded(here.curvature, problem.first_factor) or self._steps >= first_step + _PLAIN_STEPS):
                break
            outcome = Outcome(evidence=of_short_step(self._accuracy, tol))
            if outcome.is_optimal or not may_go_on:
                return self._in_words(at_point(problem, outcome, point, here, step if outcome.is_optimal else None))
            try:
                point, here = yield from advance(problem, here, point, -step, "full")
            except UnboundedError:
                break
        return None

    def _watch(self, point: Array, gradient: Array) -> bool:
        if self._has_watched:
            self._steps += 1
        self._has_watched = True
        self._last = point
        return self._observer.watch(self._steps, point, gradient)

    def _in_words(self, outcome: Outcome) -> Outcome:
        is_out_of_rounds = self._observer.rounds >= self._problem.settings.max_rounds
        advice = "Raise --max-rounds." if is_out_of_rounds else "Raise --tol, or check that the objective is convex."
        return outcome._replace(
            took=self._observer.took(self._steps), message=advice, is_out_of_rounds=is_out_of_rounds
        )
