"""The decision after each interval of rounds. It only joins the rules, each of which has a file of its own."""

from typing import Literal

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Begin, Grant
from abnet.core.result import CHANGE, DISAGREEMENT, DISTANCE, TRACKER
from abnet.core.solver import hessians
from abnet.core.solver.control import schedule
from abnet.core.solver.control.stability import Stability
from abnet.core.solver.control.stagnation import Stagnation
from abnet.core.solver.control.state import Accuracy, ControlState, TotalCurvature
from abnet.core.solver.control.step import StepSize, tuning_for
from abnet.core.solver.control.tuning import Tuning
from abnet.core.solver.hessians import norm
from abnet.core.solver.plan import Plan
from abnet.core.solver.problem import DIFFERENCED, Problem
from abnet.core.solver.queries import Exchange, Progress, curvature_ranges, mean_residuals

Decision = Literal["go on", "near", "suspect", "diverged"]


_NOISE = 1e-14
"""This part of H x is rounding. If the start is the optimum already, the trackers hold nothing else."""
_SAME_HESSIAN = 1e-5
"""Two Hessians from differences of a quadratic's gradient agree to this."""
_FARTHEST_MOVE = 1e6
"""An optimum that moves may get this far from the agents before their gradients count as blown up."""
_OBJECTIVE_FLOOR = 1e-3
"""An objective has no units, so there the floor is this part of the first move, or of 1 if that is less."""


class Controller:
    """Decides the step, the preconditioner and the next check, from what the last rounds gave."""

    def __init__(self, plan: Plan, problem: Problem, allowance: schedule.Allowance) -> None:
        self._plan = plan
        self._problem = problem
        self._settings = problem.settings
        self._automatic = problem.settings.step_size is None
        self._preconditioned = problem.settings.precondition == "auto"
        self._traits = problem.traits
        self._is_constant = problem.traits.is_quadratic or not (self._preconditioned or problem.settings.tol)
        """Whether the first Hessian is the only one that matters."""
        is_dear = problem.curvature == "full" and len(problem.origin) > DIFFERENCED
        self._has_dear_exact_hessian = is_dear and problem.traits.is_likelihood
        self.allowance = allowance
        self._first_factor = problem.first_factor
        self._units = problem.units

    def begin(self, order: Begin, earlier: StepSize | None) -> Exchange[tuple[ControlState, Array]]:
        """Start the agents' rounds with this order, and return the first state with its residuals.

        The `earlier` step of a like fit is taken over if the sites' curvatures are much the same, as tuning is slow.
        """
        problem = self._problem
        settings = self._settings
        n = len(self._plan.positions)
        factor = self._first_factor if self._preconditioned else None
        spectrum = problem.curvature if self._plan.is_raced else None
        answers = yield order.model_copy(update={"factor": factor, "spectrum": spectrum})
        ranges = curvature_ranges(answers) if self._plan.is_raced else np.full((n, 3), 1 / n)
        residuals = mean_residuals(answers, 1)
        noise = _NOISE * norm(hessians.diagonal_root(problem.start.curvature) ** 2 * problem.origin)
        level = residuals[0, TRACKER].item() and max(residuals[0, TRACKER].item(), noise)
        if order.is_from_own_start:  # Each may be at its own optimum, and the trackers then grow as the agents meet.
            level = max(level, self._pull_between_starts())
        if self._traits.moves:
            level = _FARTHEST_MOVE * max(level, norm(problem.start.curvature))
        if earlier and self._preconditioned and not earlier.is_stale(ranges, has_momentum=False):
            step = earlier.model_copy()
        else:
            step = StepSize(tuning=self._tuning(ranges, 1.0), ranges=ranges)
        state = ControlState(
            first_round=order.round,
            round=order.round,
            stagnation=Stagnation(round=order.round),
            finite=not self._traits.may_be_unbounded or not settings.tol,
            step=step,
            stability=Stability(first_level=level, best_level=level, best_round=order.round, good_point=problem.origin),
            curvature=TotalCurvature(
                factor=factor, inverse_hessian_factor=self._first_factor, settled=self._is_constant
            ),
            accuracy=Accuracy(point=problem.origin, gradient=problem.start.gradient, floor=self._traits.floor),
        )
        if problem.is_warm:
            stationarity = problem.stationarity(problem.origin, problem.start.gradient, self._first_factor)
            state.curvature.settle(self.error(state, stationarity, 0.0), change=np.inf)
        self.schedule(state)
        return state, residuals

    def _pull_between_starts(self) -> float:
        problem = self._problem
        starts = np.array([problem.coordinates.working_point(np.array(own)) for own in self._plan.starts or ()])
        return norm(hessians.diagonal_root(problem.start.curvature) ** 2 * np.ptp(starts, axis=0))

    def adapt(self, state: ControlState) -> None:
        """Tune a state anew for a graph that has changed since it was made."""
        state.step.tuning = self._tuning(state.step.ranges, state.step.damping)
        state.stability.step_back(state.round)
        state.stagnation.restart(state.round, state.accuracy.error, state.accuracy.point)

    def grant(self, state: ControlState) -> Grant:
        """Return the order for the next interval of rounds."""
        settings = self._settings
        kind = self._problem.curvature
        blind = not (settings.tol or self._automatic or self._preconditioned) and state.until < settings.max_rounds
        may_be_last = state.curvature.settled or state.until == settings.max_rounds
        is_dear_to_save = kind == "diagonal" and not may_be_last
        return Grant(
            until=state.until,
            last_good=state.last_good,
            factor=state.curvature.factor,
            weights=state.step.tuning.weights,
            step_size=self._plan.step_size or state.step.value,
            momentum=state.step.tuning.momentum,
            spectrum=kind if state.wants_spectrum else None,
            save=schedule.is_checkpoint_due(state.round, state.until) or not is_dear_to_save,
            measure=not blind,
            curvature=None if state.curvature.settled else kind,
        )

    def decide(self, state: ControlState, progress: Progress) -> Decision:
        """Update the state with the rounds that have just run: judge them, then learn from them, then plan the next."""
        state.round = state.until
        state.last_good = None
        state.wants_spectrum = False
        verdict = self._judge(state, progress)
        if verdict == "unstable":
            return self._step_back(state)
        residuals = progress.residuals
        state.residual = None if self._settings.reference is None else residuals[-1, DISTANCE].item()
        totals = progress.totals
        if totals is None:
            self.schedule(state)
            return "go on"
        point = totals.point / len(self._plan.positions)
        if verdict == "better":
            self._accept(state, residuals, point)
        self._keep_tuned(state.step, progress.curvature_ranges)
        # The Hessian of a moving objective may be flat in one round alone, so the preconditioner never grows by it.
        may_grow = verdict == "better" and not self._traits.moves
        hessian = self._problem.metric(totals.curvature)
        if may_grow and self._is_first_hessian(hessian):
            state.curvature.settled = state.curvature.is_as_at_start = True
            change = 0.0
        else:
            change = state.curvature.update(hessian, may_grow)
        state.wants_spectrum = self._automatic and verdict == "better" and state.curvature.is_worth_retuning(change)
        error = self._measure(state, point, totals.gradient, residuals)
        # One that is dear is not measured again only to show that it has stopped changing.
        state.curvature.settle(error, 0.0 if self._has_dear_exact_hessian else change)
        self.schedule(state, residuals)
        if not state.finite and hessians.has_faded(totals.curvature, self._first_factor):
            return "suspect"
        return "near" if error <= self._settings.tol and self._settings.tol else "go on"

    def _is_first_hessian(self, hessian: Array) -> bool:
        """Return whether an objective's Hessian has not moved. A model knows by itself whether it is quadratic."""
        if hessian.ndim < 2 or self._traits.is_likelihood:
            return False
        return bool(abs(hessians.relative_spectrum(hessian, self._first_factor) - 1).max() < _SAME_HESSIAN)

    def _judge(self, state: ControlState, progress: Progress) -> Literal["better", "no better", "unstable"]:
        """Compare the rounds with the best so far. Nothing else decides on a step back."""
        stability = state.stability
        residuals = progress.residuals
        totals = progress.totals
        if stability.blew_up(residuals) or progress.overflowed:
            return "unstable"
        if totals is None:
            return "no better"
        point = totals.point / len(self._plan.positions)
        if self._traits.moves:
            is_erratic = stability.is_erratic(residuals, point, self._automatic)
            return "unstable" if is_erratic else "better"
        may_compare_fits = self._automatic and self._traits.start_fits_worst and not self._plan.starts
        if may_compare_fits and stability.fits_far_worse(totals.deviance, self._problem.start.deviance):
            return "unstable"
        if stability.improved(residuals, norm(point - state.accuracy.point)):
            return "better"
        waited = (state.round - stability.best_round) / self._time_constant(state)
        is_unstable = stability.is_unstable(residuals, point, state.accuracy.size(point), waited, self._automatic)
        return "unstable" if is_unstable else "no better"

    def _accept(self, state: ControlState, residuals: Array, point: Array) -> None:
        state.last_good = "save"
        state.stability.accept(state.round, residuals, point)
        if self._preconditioned:
            state.step.lengthen()

    def _measure(self, state: ControlState, point: Array, gradient: Array, residuals: Array) -> float:
        """Return the relative error of the agreed point."""
        accuracy = state.accuracy
        if not accuracy.floor:
            accuracy.floor = _OBJECTIVE_FLOOR * min(residuals[0, CHANGE].item(), 1.0) * float(self._units.min())
        factor = state.curvature.inverse_hessian_factor
        stationarity = self._problem.stationarity(point, gradient, factor)
        accuracy.move_to(point, stationarity, factor, self._units)
        return self.error(state, stationarity, residuals[-1, DISAGREEMENT].item())

    def _keep_tuned(self, step: StepSize, ranges: Array | None) -> None:
        """Tune the step anew if the sites' curvatures have changed."""
        if ranges is not None and step.is_stale(ranges, self._plan.method.momentum_terms > 0):
            step.ranges = ranges
            self._retune(step)

    def _tuning(self, ranges: Array, damping: float, weights: int | None = None) -> Tuning:
        plan = self._plan
        return tuning_for(plan, self._problem, ranges, damping, weights) if plan.is_raced else schedule.paced(plan)

    def _retune(self, step: StepSize) -> None:
        step.tuning = self._tuning(step.ranges, step.damping, step.tuning.weights)

    def error(self, state: ControlState, gradient: Array, disagreement: float) -> float:
        return state.accuracy.estimate(gradient, disagreement, state.curvature, self._units, self._problem.coordinates)

    def schedule(self, state: ControlState, residuals: Array | None = None) -> None:
        """Set the round of the next decision."""
        tol = self._settings.tol
        error = state.accuracy.error
        is_model = self._traits.is_likelihood
        unit = min(self._time_constant(state), schedule.LONGEST_UNIT)
        if state.last_good == "restore":
            rounds = schedule.while_unsettled(unit, 0)
        elif not state.curvature.settled:
            rounds = schedule.while_unsettled(unit, state.rounds_run, is_model)
        else:
            reduction = error / tol if tol and error else None
            rounds = schedule.once_settled(
                unit, state.rounds_run, reduction, state.step.tuning.rate, residuals, is_model
            )
        rounds = min(rounds, self.allowance.rounds_to_next_check(state.rounds_run))
        state.until = min(state.round + rounds, self._settings.max_rounds)

    def _step_back(self, state: ControlState) -> Decision:
        step = state.step
        if not self._automatic or self._plan.method.has_least_step or not step.shorten():
            return "diverged"
        if step.tuning.momentum:
            self._retune(step)
        state.stability.step_back(state.round)
        state.last_good = "restore"
        state.residual = None
        state.curvature.settled = self._is_constant
        state.curvature.is_as_at_start = False
        state.accuracy.point = state.stability.good_point
        state.accuracy.error = None
        self.schedule(state)
        return "go on"

    def _time_constant(self, state: ControlState) -> float:
        return max(1 / state.step.tuning.rate, 2.0, self._plan.graph.diameter)
