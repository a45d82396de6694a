"""A run of `newton`. Each step counts as a round. It needs no checkpoint: after a crash it repeats the same steps."""

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import plural
from abnet.core.solver import hessians
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.line_search import UnboundedError, advance
from abnet.core.solver.newton.search import search
from abnet.core.solver.outcome import Outcome
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange
from abnet.core.solver.run import Run
from abnet.stats.fitting.separation import has_faded

_PLAIN_STEPS = 25
"""R allows as many steps. A model that needs more is left to the careful search."""
_OBJECTIVE_FLOOR = 1e-6
"""An objective has no units, so an optimum smaller than this counts as being this large."""


class NewtonRun(Outcome):
    """Takes Newton steps on the totals, and records each as a round."""

    def __init__(self, run: Run, problem: Problem) -> None:
        super().__init__(run, problem)
        self._last = problem.origin
        self._points_seen = 0

    def solve(self) -> Exchange[None]:
        """Take plain steps for as long as they can be trusted, and then search with care."""
        problem = self.problem
        point = problem.origin
        if problem.model and problem.curvature == "full" and not problem.penalty:
            point = yield from self._plain_steps()
            if not self.result.finished and problem.model.can_separate and not self.settings.is_penalised:
                yield from self.look_for_separation()
        if not self.result.finished:
            self._points_seen = max(self._points_seen - 1, 0)  # The search sees the last point again.
            tol = self.settings.tol or 1e-14
            found = yield from search(problem, point, tol, problem.floor or _OBJECTIVE_FLOOR, self._watch)
            yield from self.end_search(found, self._converged(), self._not_converged())

    def _plain_steps(self) -> Exchange[Array]:
        """Return the point reached. A model's exact Hessian proves that the optimum is near, unless it has faded."""
        problem = self.problem
        tol = self.settings.tol
        point = problem.origin
        here = problem.start
        while True:
            may_go_on = self._watch(point, here.gradient)
            step = problem.newton_step(point, here.gradient, hessians.inverse_factor(here.curvature))
            error = problem.relative_size(step, point)
            self.result.accuracy = error
            if tol and (has_faded(here.curvature, problem.first_factor) or self._points_seen > _PLAIN_STEPS):
                return point
            if tol and error <= tol:
                yield from self.hand_out(point - step)
                yield from self.end("converged", self._converged(), point, here, step)
                return point
            if not may_go_on:
                yield from self.end("round_limit", self._not_converged(), point, here)
                return point
            try:
                moved, there = yield from advance(problem, here, point, -step, "full")
            except UnboundedError:
                return point
            if there is None:
                return point
            point = moved
            here = there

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

    def _converged(self) -> str:
        return f"Converged in {self.result.rounds} Newton {plural('step', self.result.rounds)}."

    def _not_converged(self) -> str:
        if not self.settings.tol:
            return f"Took {self.result.rounds} Newton steps."
        at_limit = self.result.rounds >= self.settings.max_rounds
        advice = "Raise --max-rounds." if at_limit else "Raise --tol, or check that the objective is smooth and convex."
        return f"Not converged after {self.result.rounds} Newton steps. {advice}"
