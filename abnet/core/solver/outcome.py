"""The ways in which a run can end, whatever its method."""

import numpy as np

from abnet.base.arrays import Array, Flags
from abnet.core.methods.newton import NEWTON
from abnet.core.protocol.messages import Adopt
from abnet.core.protocol.totals import Totals
from abnet.core.result import Status
from abnet.core.solver import hessians
from abnet.core.solver.newton.optimality import Found
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe
from abnet.core.solver.run import Run
from abnet.stats.fitting.description import Description
from abnet.stats.fitting.separation import escape_direction


class Outcome:
    """Writes the end of a fit into its result."""

    def __init__(self, run: Run, problem: Problem) -> None:
        self.run = run
        self.result = run.result
        self.problem = problem
        self.settings = problem.settings
        self.last_method = run.plan.method.name

    def look_for_separation(self) -> Exchange[None]:
        """End the run if the loss can be shown to fall for ever."""
        direction = yield from escape_direction(self.problem)
        if direction is None:
            return
        self.result.status = "no_finite_optimum"
        self.result.accuracy = None
        takes_penalty = self.problem.model and "a penalty" not in self.problem.model.refuses
        advice = "Add a penalty such as --l2 1, or leave the column out." if takes_penalty else "Choose fewer terms."
        self.result.message = (
            f"There is no finite optimum, because of separation: some rows are predicted perfectly by "
            f"{self.problem.columns_along(direction, 0.2)}, so coefficients grow without end. {advice}"
        )

    def note_flatness(self, found: Found) -> None:
        if found.outcome == "flat":
            self.result.warn(
                "The objective is flat around the answer, as far as rounding shows, so other points are as good. "
                "A penalty such as --l2 1e-6 would single one out."
            )

    def diverged(self, reason: str) -> None:
        self.result.status = "diverged"
        self.result.accuracy = None
        self.result.message = f"Diverged by round {self.result.rounds}. {reason}"

    def hand_out(self, point: Array) -> Exchange[None]:
        """Give the agents an answer that the coordinator has found, for them to show."""
        if not self.run.is_inner:
            yield Adopt(round=self.result.rounds, point=point)

    def end_search(self, found: Found, if_converged: str, if_stuck: str) -> Exchange[None]:
        """End the run with what a search on the totals has found, and the message that goes with that."""
        self.last_method = NEWTON.name
        if found.outcome == "unbounded":
            self.diverged("The objective never rises again, so it may have no minimum. Add a penalty such as --l2 1.")
            return
        kind = self.problem.curvature if self.problem.model or self.problem.has_cheap_hessian else None
        totals, _ = yield from probe(self.problem, found.point, kind)
        if totals is None:
            self.diverged("The gradient overflowed. Check that the objective is convex.")
        elif found.outcome == "stuck" or not self.settings.tol:
            yield from self.end("round_limit", if_stuck, found.point, totals)
        else:
            self.note_flatness(found)
            yield from self.hand_out(found.point)
            self.result.accuracy = None if found.outcome == "flat" else self._error_at(found.point, totals)
            yield from self.end("converged", if_converged, found.point, totals)

    def _error_at(self, point: Array, totals: Totals) -> float | None:
        """Return the relative length of the Newton step that remains.

        Without a whole Hessian there is none to measure.
        """
        problem = self.problem
        if not problem.has_cheap_hessian:
            return None
        step = problem.newton_step(point, totals.gradient, hessians.inverse_factor(problem.metric(totals.curvature)))
        error = problem.relative_size(step, point)
        return error if error < 1 else None  # An objective's optimum at 0 has no relative error.

    def end(
        self, status: Status, message: str, point: Array, totals: Totals, step: Array | None = None
    ) -> Exchange[None]:
        """End the run. `totals` are those at `point`, and the answer is `step` short of it."""
        step = np.zeros_like(point) if step is None else step
        answer = point - step
        if self.problem.holds_variance:
            answer[-1] = 0.0
        elif status == "converged" and _is_saddle(self.problem, answer, totals.curvature):
            status = "round_limit"
            message = "Stopped where the likelihood is level but has no maximum. The data say too little of the spread."
        penalty = self.problem.penalty
        if penalty:
            answer = penalty.clip(answer)
            is_free = penalty.piece(answer).is_free
            if status == "converged" and self.settings.l1 and _has_ties(totals.curvature, is_free):
                self.result.warn(
                    "The columns with non-zero coefficients are collinear, so other answers are as good. "
                    "Add --l2 to single one out."
                )
        description = Description(self.problem, answer, totals, step)
        if not self.run.is_inner:
            yield from description.work_out(status == "converged")
        self.run.estimate = answer
        # Nothing is written before the last exchange, so that no reader sees half a result.
        for name, value in description.fields.items():
            setattr(self.result, name, value)
        self.result.warn(*description.warnings)
        self.result.message = " ".join([message, *description.notes])
        self.result.finished_by = self.last_method
        self.result.status = status


def _has_ties(hessian: Array, is_free: Flags) -> bool:
    if hessian.ndim == 1 or not is_free.any():
        return False
    return bool(hessians.balanced_spectrum(hessian[is_free][:, is_free])[0][0] < hessians.SINGULAR)


def _is_saddle(problem: Problem, point: Array, hessian: Array) -> bool:
    """Return whether the loss falls in some direction from a stationary point, as only one with a spread can."""
    if not (problem.model and problem.model.largest_variance_parameter):
        return False
    is_free = problem.penalty.piece(point).is_free if problem.penalty else np.ones(len(point), bool)
    return not hessians.is_positive_definite(problem.metric(hessian[is_free][:, is_free]))
