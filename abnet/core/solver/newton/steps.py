"""A run of `newton`. Each step counts as a round. It needs no checkpoint: after a crash it repeats the same steps."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import plural
from abnet.core.methods.newton import NEWTON
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.hessians import has_faded, norm
from abnet.core.solver.newton.line_search import UnboundedError, advance
from abnet.core.solver.newton.search import search
from abnet.core.solver.outcome import Outcome, at_point, of_search, unbounded
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Run

_PLAIN_STEPS = 25
"""R allows as many steps. A model that needs more is left to the careful search."""
_OBJECTIVE_FLOOR = 1e-6
"""An objective has no units, so an optimum smaller than this counts as being this large."""


class NewtonSteps:
    """Takes Newton steps on the totals, and records each as a round."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.run = run
        self.result = run.result
        self.problem = problem
        self.settings = problem.settings
        self._last = problem.origin
        self._points_seen = 0

    def solve(self) -> Exchange[Outcome]:
        """Take plain steps for as long as they can be trusted, and then search with care."""
        problem = self.problem
        if problem.traits.is_likelihood and problem.curvature == "full" and not problem.penalty:
            outcome = yield from self._plain_steps()
            if not outcome and problem.traits.may_be_unbounded:
                outcome = yield from unbounded(problem)
            if outcome:
                return outcome
        self._points_seen = max(self._points_seen - 1, 0)  # The search sees the last point again.
        tol = self.settings.tol or 1e-14
        found = yield from search(problem, self._last, tol, problem.traits.floor or _OBJECTIVE_FLOOR, self._watch)
        converged = self._converged()._replace(accuracy=None)
        return (yield from of_search(problem, found, self.result.rounds, converged, self._not_converged()))

    def _plain_steps(self) -> Exchange[Outcome | None]:
        """Return None once they cannot be trusted. An exact Hessian proves that the optimum is near, until it fades."""
        problem = self.problem
        tol = self.settings.tol
        point = problem.origin
        here: Totals | None = problem.start
        while here:
            may_go_on = self._watch(point, here.gradient)
            step = problem.newton_step(point, here.gradient, hessians.inverse_factor(here.curvature))
            self.result.accuracy = problem.relative_size(step, point)
            if tol and (has_faded(here.curvature, problem.first_factor) or self._points_seen > _PLAIN_STEPS):
                break
            if tol and self.result.accuracy <= tol:
                return at_point(problem, self._converged(), point, here, step)
            if not may_go_on:
                return at_point(problem, self._not_converged(), point, here)
            try:
                point, here = yield from advance(problem, here, point, -step, "full")
            except UnboundedError:
                break
        return None

    def _watch(self, point: Array, gradient: Array) -> bool:
        """Record a point as a round, and return whether there may be another."""
        result = self.result
        distance = np.nan
        if self.settings.reference is not None:
            distance = norm(self.problem.coordinates.raw_point(point) - self.settings.reference)
            result.residual = distance
        residuals = [norm(gradient) / len(result.agents), 0.0, norm(point - self._last), distance]
        result.rounds = self._points_seen
        self._points_seen += 1
        self._last = point
        self.run.progress_log.record(result, None, np.array([residuals]))
        return result.rounds < self.settings.max_rounds

    def _converged(self) -> Outcome:
        message = f"Converged in {self.result.rounds} Newton {plural('step', self.result.rounds)}."
        return Outcome("converged", message, self.result.accuracy, method=NEWTON.name)

    def _not_converged(self) -> Outcome:
        at_limit = self.result.rounds >= self.settings.max_rounds
        advice = "Raise --max-rounds." if at_limit else "Raise --tol, or check that the objective is smooth and convex."
        steps = f"{self.result.rounds} Newton steps"
        message = f"Not converged after {steps}. {advice}" if self.settings.tol else f"Took {steps}."
        return Outcome("round_limit", message, self.result.accuracy, method=NEWTON.name)
