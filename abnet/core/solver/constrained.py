"""The coordinator's part in the method of multipliers: it chooses rho, and says when the agents update their own.

`objectives/multipliers.py` has the equations. Of the constraints it hears only residuals.
"""

import math
from dataclasses import replace

import numpy as np

from abnet.base.arrays import Array
from abnet.base.errors import agents_named, plural
from abnet.core.own_site import SetPenalty, UpdateMultipliers, Violations
from abnet.core.protocol.outcome import Evidence, Outcome
from abnet.core.solver import verdict
from abnet.core.solver.evidence import FINEST, ZERO, as_long_as, size_of_zero
from abnet.core.solver.hessians import norm
from abnet.core.solver.probes import is_curved_along
from abnet.core.solver.problem import Problem
from abnet.core.solver.queries import SMALL, Exchange, ask, mean_curvature
from abnet.core.solver.stages import Stages

_INITIAL_PENALTY_RATIO = 100.0
"""The first rho is this multiple of the objective's curvature, so that each update gains about two digits."""
_INITIAL_PENALTY_RATIO_WITHOUT_HESSIAN = 3.0
"""Where the steps do not know the Hessian, they pay for all that rho adds to its condition."""
_GAIN = 0.1
"""An update should leave at most this part of the residual, or rho grows by its inverse. A minimisation is this much
more accurate than the residual that it is expected to leave."""
_MOST_UPDATES = 60


class MethodOfMultipliers:
    """Alternates between minimising the augmented Lagrangian and updating the multipliers."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._point = stages.problem.origin
        has_hessian = stages.problem.has_cheap_hessian
        self._penalty_ratio = _INITIAL_PENALTY_RATIO if has_hessian else _INITIAL_PENALTY_RATIO_WITHOUT_HESSIAN
        self._largest = np.zeros_like(self._point)
        self._rho = self._first_rho = 0.0
        self._updates = 0
        self._distance = math.inf
        self._residual = math.inf
        """The last residual as a distance, and on the constraints' own scales."""
        self._contraction = 1 / self._penalty_ratio
        self._error_per_residual = 1.0
        self._last_error = 0.0
        self._has_tried_feasibility = False

    def solve(self, tol: float) -> Exchange[Outcome]:
        """Go on until the answer is within the tolerance. It may be called again with a smaller one."""
        stages = self._stages
        self._first_rho = self._first_rho or self._penalty_ratio * (yield from mean_curvature(stages.problem))
        self._rho = self._rho or self._first_rho
        while True:
            yield from ask(SetPenalty(rho=self._rho))
            yield from stages.restart_at(self._point)
            expected = min(self._contraction, _GAIN) * self._residual
            inner_tol = max(_GAIN * tol, min(_GAIN * expected, SMALL))
            outcome = yield from stages.solve(inner_tol)
            inner = outcome.evidence
            if inner is None or outcome.point is None or inner.falls_for_ever:
                return outcome
            error = yield from self._update(outcome.point, inner)
            evidence = verdict.with_constraints(inner, error, tol)
            is_done = evidence.is_optimal and inner_tol <= tol
            is_stuck = self._contraction > 1 - _GAIN or not inner.is_optimal
            if is_stuck and not (is_done or self._has_tried_feasibility) and stages.has_rounds_left:
                proof = yield from self._prove_infeasible()
                if proof:
                    return proof
            is_spent = (
                self._updates >= _MOST_UPDATES or self._rho * FINEST > self._first_rho or not stages.has_rounds_left
            )
            if is_done or is_spent or not inner.is_optimal:
                evidence = evidence._replace(is_optimal=is_done, error=evidence.error if inner.is_optimal else None)
                return (yield from self._conclude(outcome._replace(evidence=evidence)))
            if self._contraction > _GAIN and error > tol:
                self._rho /= _GAIN**2 if is_stuck else _GAIN

    def _update(self, point: Array, inner: Evidence) -> Exchange[float]:
        """Update the multipliers, and return the relative error that their residuals imply."""
        # Multipliers bring a coefficient to 0 only by degrees, so it is judged by a part of what it has been.
        self._largest = np.maximum(self._largest, abs(point))
        least_sizes = np.minimum(SMALL * self._largest, size_of_zero(point))
        self._stages.problem = replace(self._stages.problem, least_sizes=least_sizes)
        scales = np.maximum(_scales_of(point, inner), least_sizes)
        distance, residual = np.sqrt((yield from ask(UpdateMultipliers(point=point, scales=scales)))).tolist()
        if not self._updates:
            problem = self._stages.problem
            floor = SMALL * max(norm(point), min(self._penalty_ratio * distance, 1.0))
            self._stages.problem = replace(problem, traits=problem.traits.model_copy(update={"floor": floor}))
        # The last update moved the answer by some multiple of its residual, and the next ones will do likewise.
        is_clear = self._updates and self._distance and _GAIN * self._residual > self._last_error
        if is_clear:
            moved = float((abs(point - self._point) / np.maximum(scales, abs(self._point))).max())
            self._error_per_residual = max((moved - self._last_error) / self._residual, 1.0)
        self._contraction = distance / self._distance if is_clear else 1 / self._penalty_ratio
        self._last_error = inner.error or 0.0
        self._point = point
        self._distance = distance
        self._residual = residual
        self._updates += 1
        return self._error_per_residual * residual / max(1 - self._contraction, _GAIN)

    def _prove_infeasible(self) -> Exchange[Outcome | None]:
        """Minimise the violation by itself. Return the run's outcome if it cannot shrink to 0."""
        self._has_tried_feasibility = True
        stages = self._stages
        yield from ask(SetPenalty(rho=1.0, violation_only=True))
        if not (yield from self._violations(self._point)).any():
            return None
        problem = stages.problem
        bounds = problem.penalty and problem.penalty.model_copy(update={"l1": 0 * problem.origin})
        alone = Stages(stages.run, replace(problem, penalty=bounds, noise=None, has_hessian=False))
        yield from alone.restart_at(self._point)
        outcome = yield from alone.solve(SMALL * ZERO)
        point = outcome.point
        if outcome.evidence is None or point is None:
            return None
        violations = yield from self._violations(point)
        _, squares = yield from ask(UpdateMultipliers(point=point, scales=_scales_of(point, outcome.evidence)))
        evidence = verdict.of_least_violation(outcome.evidence, math.sqrt(squares), SMALL * ZERO)
        if not evidence.is_infeasible or (yield from self._shrinks_on_flat(alone.problem, outcome, violations)):
            return None
        worst = stages.run.result.violation = float(violations.max())
        agents = stages.run.plan.positions
        broken = agents_named(name for name, own in zip(agents, violations, strict=True) if own > SMALL * worst)
        message = (
            "The agents' sets, constraints and bounds have no common point. The point nearest to all violates those "
            f"of {broken}, by up to {worst:.3g}."
        )
        return Outcome(message=message, best_point=point, evidence=evidence)

    def _shrinks_on_flat(self, problem: Problem, least: Outcome, violations: Array) -> Exchange[bool]:
        """Return whether what the gradients show as flat is a slope, as when rounding swallows a projection's move."""
        assert least.evidence is not None and least.point is not None
        if least.evidence.flat is None:
            return False
        steps = as_long_as(least.evidence.flat, math.sqrt(SMALL) * _scales_of(least.point, least.evidence))
        for moved in least.point + np.vstack([steps, -steps]):
            others = yield from self._violations(problem.penalty.clip(moved) if problem.penalty else moved)
            if others @ others < (1 - SMALL**2) * (violations @ violations):
                return True
        return False

    def _violations(self, point: Array) -> Exchange[Array]:
        return ask(Violations(point=point, agents=list(self._stages.run.plan.positions)))

    def _conclude(self, last: Outcome) -> Exchange[Outcome]:
        """Return the run's outcome, from that of its last minimisation."""
        result = self._stages.run.result
        evidence = last.evidence
        yield from ask(SetPenalty(rho=0.0))
        # A flat that the objectives themselves do not share is only the rounding of a large penalty.
        if evidence and evidence.flat is not None and (yield from is_curved_along(self._point, evidence.flat)):
            last = last._replace(evidence=Evidence(False, None, "rounding"))
        yield from ask(SetPenalty(rho=self._first_rho))  # The rounding of a larger one would be taken for noise.
        result.violation = float((yield from self._violations(self._point)).max())
        took = f"{result.rounds} rounds and {self._updates} {plural('update', self._updates)} of the multipliers"
        if not self._stages.has_rounds_left:
            return last._replace(took=took, message="Raise --max-rounds.", is_out_of_rounds=True)
        advice = "The sets may only touch, or one may not be convex. Widen them a little, or raise --tol."
        return last._replace(took=took, message=advice)


def _scales_of(point: Array, evidence: Evidence) -> Array:
    return np.maximum(abs(point), FINEST * ZERO) if evidence.scales is None else evidence.scales
