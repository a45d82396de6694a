"""Whether a run of rounds ends after a decision, and with what result."""

from abnet.base.arrays import Array
from abnet.core.solver import hessians
from abnet.core.solver.control.controller import Controller, Decision
from abnet.core.solver.control.state import ControlState
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.optimality import Found
from abnet.core.solver.newton.search import search
from abnet.core.solver.outcome import Outcome
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe
from abnet.core.solver.run import Run

_CONFIRMED = 10.0
"""The search must find the optimum within this many tolerances, for the agents' own point to count as it."""


class Ending(Outcome):
    """Follows up the controller's outlook: it tests for convergence, and looks into any trouble."""

    def __init__(self, run: Run, problem: Problem, controller: Controller, state: ControlState) -> None:
        super().__init__(run, problem)
        self.controller = controller
        self.state = state

    def consider(self, decision: Decision) -> Exchange[None]:
        """End the run if the decision that was just made calls for that."""
        result = self.result
        state = self.state
        at_limit = state.round == self.settings.max_rounds
        stalled = self.controller.has_stalled(state)
        in_trouble = decision in ("suspect", "diverged") or stalled or at_limit
        if in_trouble and not state.finite and self.problem.curvature == "full":
            yield from self.look_for_separation()
            state.finite = True
        if result.finished:
            return
        if (decision == "diverged" or stalled) and self.controller.may_search:
            yield from self._finish_by_search()
        elif decision == "diverged":
            self._diverged()
        elif decision == "near" or at_limit:
            yield from self._test(at_limit)
        if stalled and not result.finished:
            yield from self._stop_if_hopeless()

    def _test(self, at_limit: bool) -> Exchange[None]:
        """Decide on evidence that does not rely on the trackers: the totals at and around the agreed point."""
        problem = self.problem
        state = self.state
        tol = self.settings.tol
        point = self.state.accuracy.point
        totals, spread = yield from probe(self.problem, point, self.problem.curvature)
        if totals is None:
            return self._diverged()
        hessian = problem.metric(totals.curvature)
        state.curvature.inverse_hessian_factor = hessians.inverse_factor(hessian)
        stationarity = problem.stationarity(point, totals.gradient, state.curvature.inverse_hessian_factor)
        error = self.controller.error(state, stationarity, spread)
        # Under a penalty the last step is what puts coefficients exactly on their kinks.
        polishes = self.settings.precondition == "auto" or bool(problem.penalty)
        step = problem.newton_step(point, totals.gradient, state.curvature.inverse_hessian_factor)
        step *= polishes and (totals.curvature.ndim == 2 or bool(problem.penalty))
        if error <= tol and tol and not self.controller.trusts(hessian):
            found = yield from self._search(point)
            off = norm(found.point - point) / state.accuracy.size(found.point)
            if found.outcome in ("optimum", "flat") and off <= _CONFIRMED * tol:
                self.note_flatness(found)
                step = (point - found.point) * polishes
            elif self.controller.may_search:
                # The agents are somewhere else than they seemed to be.
                return (yield from self._finish_by_search())
            else:
                error = max(off, _CONFIRMED * tol)
                state.accuracy.correct(error)
        self.result.accuracy = error
        if error <= tol and tol:
            # The error that was just measured is below the tolerance. Taking it off helps the smallest coefficients.
            yield from self.end("converged", f"Converged in {state.round} rounds.", point, totals, step)
        elif not at_limit:
            self.controller.schedule(state)
        elif tol:
            message = f"Not converged after {state.round} rounds: the relative error is about {error:.1e}."
            yield from self.end("round_limit", f"{message} Raise --max-rounds{self._or_automatic()}", point, totals)
        else:
            message = f"Ran the {state.round} rounds asked for. The relative error is about {error:.1e}."
            yield from self.end("round_limit", message, point, totals)
        return None

    def _search(self, point: Array) -> Exchange[Found]:
        return search(self.problem, point, self.settings.tol, self.state.accuracy.floor or 1e-3)

    def _finish_by_search(self) -> Exchange[None]:
        """Go on from the agents' last good point.

        If no optimum is shown from there, the start may be a better place. Far out, rounding makes any loss look flat.
        """
        found = yield from self._search(self.state.stability.good_point)
        if found.outcome != "optimum":
            found = yield from self._search(self.problem.origin)
        steps = f"{found.steps} Newton steps on the totals"
        converged = f"Converged in {self.state.round} rounds and, as those had stalled, {steps}."
        yield from self.end_search(found, converged, self._no_progress())
        if self.result.status == "converged":
            self.result.residual = None

    def _stop_if_hopeless(self) -> Exchange[None]:
        state = self.state
        point = state.accuracy.point
        rounds_left = self.settings.max_rounds - state.round
        if (yield from state.stagnation.may_arrive(self.problem, state.round, point, rounds_left)):
            state.stagnation.restart(state.round, state.accuracy.error, point)
            return
        totals, _ = yield from probe(self.problem, point, None)
        if totals:
            yield from self.end("round_limit", self._no_progress(), point, totals)

    def _or_automatic(self) -> str:
        is_manual = self.settings.step_size is not None or self.settings.precondition == "none"
        return ", or leave the step and the preconditioner automatic." if is_manual else " or --tol."

    def _no_progress(self) -> str:
        error = "" if self.result.accuracy is None else f" at a relative error of about {self.result.accuracy:.1e}"
        advice = "Leave the method, the step and the preconditioner automatic, or raise --tol."
        if self.controller.may_search:
            advice = "Raise --tol, or check that the objective is smooth and convex."
        return f"Stopped after {self.state.round} rounds, as the run makes no progress{error}. {advice}"

    def _diverged(self) -> None:
        method = self.run.plan.method
        if method.has_least_step:
            advice = (
                f"{method.name} converges only for steps in an interval, which may be empty for this graph and "
                "problem. Try another --step-size, a denser graph, or ab."
            )
        elif self.settings.step_size is None:
            advice = "No step that was tried was stable. Check that the objective is convex."
        else:
            advice = "Give a smaller --step-size, or none for an automatic one."
        self.diverged(advice)
