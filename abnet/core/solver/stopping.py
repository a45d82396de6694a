"""Whether the rounds end after a decision, and with what outcome."""

from dataclasses import replace
from typing import Any

from abnet.base.arrays import Array
from abnet.core.protocol.outcome import Evidence, Outcome
from abnet.core.protocol.totals import Totals
from abnet.core.solver import hessians
from abnet.core.solver.around import examine
from abnet.core.solver.control.controller import Controller, Decision
from abnet.core.solver.control.state import ControlState
from abnet.core.solver.evidence import is_trusted, of_short_step
from abnet.core.solver.hessians import norm
from abnet.core.solver.newton.search import search
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import SMALL, Exchange, probe
from abnet.core.solver.run import Run
from abnet.core.solver.verdict import at_point, unbounded

_CONFIRMED = 10.0
"""A search must find the optimum within this many tolerances, for the agents' own point to count as it."""


def _too_slow(point: Array) -> Outcome:
    return Outcome(best_point=point, is_too_slow=True)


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
        # The evidence tests whichever Hessian it is given, so the first may be tried until it fails.
        tries_first_hessian = state.curvature.is_as_at_start and not at_limit
        totals, distance = yield from probe(problem, point, None if tries_first_hessian else problem.curvature)
        if totals is None:
            return self._diverged()
        if tries_first_hessian:
            totals = totals._replace(curvature=problem.start.curvature)
        hessian = problem.metric(totals.curvature)
        factor = hessians.inverse_factor(hessian)
        state.curvature.inverse_hessian_factor = factor
        error = self._controller.error(state, problem.stationarity(point, totals.gradient, factor), distance)
        # Under a penalty the last step is what puts coefficients exactly on their kinks.
        polishes = self._settings.precondition == "auto" or problem.penalty is not None
        step = None
        if polishes and (totals.curvature.ndim == 2 or problem.penalty):
            step = problem.newton_step(point, totals.gradient, factor)
        evidence: Evidence | None = of_short_step(error, tol)
        if not is_trusted(problem, hessian):
            evidence = (
                (yield from self._examine(point, totals, polishes, may_hand_over)) if tol and error <= tol else None
            )
            if tries_first_hessian and evidence and not (evidence.is_optimal and evidence.is_smooth):
                state.curvature.is_as_at_start = False
                return (yield from self._test(at_limit, may_hand_over))
            if evidence and not evidence.is_optimal:  # The agents are somewhere else than they seemed to be.
                is_hopeless = evidence.doubt or evidence.falls_for_ever or state.accuracy.stiffness > _CONFIRMED**2
                if may_hand_over and (is_hopeless or (evidence.error or 0.0) > tol / SMALL):
                    return _too_slow(point)
                error = max(evidence.error or 0.0, 2 * tol if evidence.scales is not None else _CONFIRMED * tol)
                state.accuracy.correct(error)
            elif evidence and evidence.point is not None:
                step = point - evidence.point if polishes else None
        self._result.accuracy = error
        if evidence and evidence.is_optimal:
            # The error that was just measured is below the tolerance. Taking it off helps the smallest coefficients.
            return at_point(problem, self._stopped(evidence=evidence), point, totals, step)
        if at_limit:
            or_else = ", or leave the step and the preconditioner automatic." if self._is_manual else " or --tol."
            stopped = self._stopped(evidence=evidence, message=f"Raise --max-rounds{or_else}", is_out_of_rounds=True)
            return at_point(problem, stopped, point, totals)
        self._controller.schedule(state)
        return None

    @property
    def _is_manual(self) -> bool:
        return bool(self._settings.step_size or self._settings.step_decay) or self._settings.precondition == "none"

    def _stopped(self, **fields: Any) -> Outcome:
        took = f"{self._state.round} rounds"
        return Outcome(accuracy=self._result.accuracy, took=took, method=self._method.name, **fields)

    def _examine(self, point: Array, totals: Totals, polishes: bool, may_hand_over: bool) -> Exchange[Evidence]:
        """Return the evidence about the agreed point. Where that takes a search, the search must stay near."""
        problem = self._problem
        tol = self._settings.tol
        if not problem.traits.is_likelihood and (problem.has_cheap_hessian or len(point) <= DIFFERENCED):
            return (yield from examine(problem, point, totals, polishes))

        def may_go_on(there: Array, gradient: Array) -> bool:
            return not may_hand_over or self._distance(there, point) <= _CONFIRMED * tol

        traits = problem.traits.model_copy(update={"floor": self._state.accuracy.floor or SMALL})
        found, evidence = yield from search(replace(problem, traits=traits), point, may_go_on)
        off = self._distance(found, point)
        if evidence is None or not evidence.is_optimal or off > _CONFIRMED * tol:
            return Evidence(False, off)
        return evidence._replace(point=found, error=min(max(off, self._state.accuracy.error or 0.0), tol))

    def _distance(self, there: Array, point: Array) -> float:
        return norm(there - point) / self._state.accuracy.size(there)

    def _stop_if_hopeless(self) -> Exchange[Outcome | None]:
        state = self._state
        point = state.accuracy.point
        rounds_left = self._settings.max_rounds - state.round
        if (yield from state.stagnation.may_arrive(self._problem, state.round, point, rounds_left)):
            state.stagnation.restart(state.round, state.accuracy.error, point)
            return None
        advice = "Leave the method, the step and the preconditioner automatic, or raise --tol."
        return self._stopped(best_point=point, message=advice)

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
        message = f"Diverged by round {self._state.round}. {advice}"
        return Outcome("diverged", message, best_point=self._state.stability.good_point)
