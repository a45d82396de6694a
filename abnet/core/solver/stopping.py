"""Whether the rounds end after a decision, and with what outcome."""

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Outcome
from abnet.core.protocol.totals import Totals
from abnet.core.result import Status
from abnet.core.solver import hessians
from abnet.core.solver.control.controller import Controller, Decision
from abnet.core.solver.control.state import ControlState
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.optimality import Found
from abnet.core.solver.newton.search import search
from abnet.core.solver.outcome import FLAT, at_point, diverged, unbounded
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import Exchange, probe
from abnet.core.solver.run import Run

_CONFIRMED = 10.0
"""The search must find the optimum within this many tolerances, for the agents' own point to count as it."""


def _too_slow(point: Array) -> Outcome:
    return Outcome("round_limit", "", best_point=point, is_too_slow=True)


class Stopping:
    """Follows up the controller's decision: it tests for convergence, and looks into any trouble."""

    def __init__(self, run: Run, problem: Problem, controller: Controller, state: ControlState) -> None:
        self._result = run.result
        self._pace = run.pace
        self._method = run.plan.method
        self._problem = problem
        self._settings = problem.settings
        self._controller = controller
        self._allowance = controller.allowance
        self._state = state

    def before_first_round(self) -> Exchange[Outcome | None]:
        """Return how the run ends if it begins at its optimum, or if AB is foreseen to be too slow."""
        error = self._state.accuracy.error
        may_end = self._settings.tol and not self._problem.traits.moves
        if may_end and error is not None and error <= self._settings.tol:
            yield from self._pace.hold(self._state.round)
            ending = yield from self._test(at_limit=False, may_hand_over=self._allowance.is_limited)
            if ending:
                return ending
        is_too_slow = self._allowance.is_too_short_for(self._state.step.tuning.rate, self._settings.tol)
        is_untuned = self._allowance.is_limited and self._problem.traits.has_flats
        return _too_slow(self._problem.origin) if is_too_slow or is_untuned else None

    def after(self, decision: Decision) -> Exchange[Outcome | None]:
        """Return how the rounds end, or None if they go on."""
        state = self._state
        at_limit = state.round == self._settings.max_rounds
        may_hand_over = self._allowance.is_limited and not at_limit
        if decision == "diverged" and may_hand_over:
            return _too_slow(state.stability.good_point)
        stalled = self._has_stalled()
        in_trouble = decision in ("suspect", "diverged") or stalled or at_limit
        if in_trouble and not state.finite and self._problem.curvature == "full":
            state.finite = True
            proof = yield from unbounded(self._problem)
            if proof:
                return proof
        if decision == "diverged":
            return self._diverged()
        ending = (yield from self._test(at_limit, may_hand_over)) if decision == "near" or at_limit else None
        if ending:
            return ending
        if may_hand_over and self._allowance.is_overrun(state.rounds_run, state.accuracy.error, self._settings.tol):
            return _too_slow(state.stability.good_point)
        return (yield from self._stop_if_hopeless()) if stalled else None

    def _has_stalled(self) -> bool:
        if self._allowance.is_limited or self._problem.traits.moves or not self._settings.tol:
            return False
        state = self._state
        return state.stagnation.has_stalled(state.round, state.accuracy.error, state.accuracy.point)

    def _test(self, at_limit: bool, may_hand_over: bool) -> Exchange[Outcome | None]:
        """Decide without relying on the trackers, from the totals at and around the agreed point."""
        problem = self._problem
        state = self._state
        tol = self._settings.tol
        point = state.accuracy.point
        totals, distance = yield from probe(problem, point, problem.curvature)
        if totals is None:
            return self._diverged()
        hessian = problem.metric(totals.curvature)
        factor = hessians.inverse_factor(hessian)
        state.curvature.inverse_hessian_factor = factor
        error = self._controller.error(state, problem.stationarity(point, totals.gradient, factor), distance)
        # Under a penalty the last step is what puts coefficients exactly on their kinks.
        polishes = self._settings.precondition == "auto" or problem.penalty is not None
        step = None
        if polishes and (totals.curvature.ndim == 2 or problem.penalty):
            step = problem.newton_step(point, totals.gradient, factor)
        if error <= tol and tol and not self._controller.trusts(hessian):
            found = yield from self._confirm(point, may_hand_over)
            off = self._distance(found.point, point)
            if found.outcome in ("optimum", "flat") and off <= _CONFIRMED * tol:
                self._result.warn(*([FLAT] if found.outcome == "flat" else []))
                step = point - found.point if polishes else None
            elif may_hand_over:  # The agents are somewhere else than they seemed to be.
                return _too_slow(point)
            else:
                error = max(off, _CONFIRMED * tol)
                state.accuracy.correct(error)
        self._result.accuracy = error
        if error <= tol and tol:
            # The error that was just measured is below the tolerance. Taking it off helps the smallest coefficients.
            more = " The optimum may move on: --tol 0 follows it until --max-rounds." if problem.traits.moves else ""
            return self._at(point, totals, "converged", f"Converged in {state.round} rounds.{more}", step)
        if at_limit:
            return self._at(point, totals, "round_limit", self._out_of_rounds(error))
        self._controller.schedule(state)
        return None

    def _at(self, point: Array, totals: Totals, status: Status, message: str, step: Array | None = None) -> Outcome:
        outcome = Outcome(status, message, self._result.accuracy, method=self._method.name)
        return at_point(self._problem, outcome, point, totals, step)

    def _confirm(self, point: Array, may_hand_over: bool) -> Exchange[Found]:
        """Search from the agreed point. If the trees can take over, it is enough to see that the search leads away."""
        tol = self._settings.tol

        def may_go_on(there: Array, gradient: Array) -> bool:
            return not may_hand_over or self._distance(there, point) <= _CONFIRMED * tol

        return search(self._problem, point, tol, self._state.accuracy.floor or 1e-3, may_go_on)

    def _distance(self, there: Array, point: Array) -> float:
        return norm(there - point) / self._state.accuracy.size(there)

    def _stop_if_hopeless(self) -> Exchange[Outcome | None]:
        state = self._state
        point = state.accuracy.point
        rounds_left = self._settings.max_rounds - state.round
        if (yield from state.stagnation.may_arrive(self._problem, state.round, point, rounds_left)):
            state.stagnation.restart(state.round, state.accuracy.error, point)
            return None
        totals, _ = yield from probe(self._problem, point, None)
        return self._at(point, totals, "round_limit", self._no_progress()) if totals else None

    def _out_of_rounds(self, error: float) -> str:
        settings = self._settings
        if self._problem.traits.moves:
            return f"Followed the optimum for {settings.max_rounds} rounds. The relative lag is about {error:.1e}."
        if not settings.tol:
            return f"Ran the {settings.max_rounds} rounds asked for. The relative error is about {error:.1e}."
        is_manual = settings.step_size is not None or settings.precondition == "none"
        or_else = ", or leave the step and the preconditioner automatic." if is_manual else " or --tol."
        fact = f"Not converged after {settings.max_rounds} rounds: the relative error is about {error:.1e}."
        return f"{fact} Raise --max-rounds{or_else}"

    def _no_progress(self) -> str:
        accuracy = self._result.accuracy
        error = "" if accuracy is None else f" at a relative error of about {accuracy:.1e}"
        advice = "Leave the method, the step and the preconditioner automatic, or raise --tol."
        return f"Stopped after {self._state.round} rounds, as the run makes no progress{error}. {advice}"

    def _diverged(self) -> Outcome:
        if self._method.has_least_step:
            advice = (
                f"{self._method.name} converges only for steps in an interval, which may be empty for this graph and "
                "problem. Try another --step-size, a denser graph, or ab."
            )
        elif self._settings.step_size is None:
            advice = "No step that was tried was stable. Check that the objective is convex."
        else:
            advice = "Give a smaller --step-size, or none for an automatic one."
        return diverged(self._state.round, advice)._replace(best_point=self._state.stability.good_point)
