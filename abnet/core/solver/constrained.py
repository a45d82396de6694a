"""The coordinator's part in the method of multipliers: it chooses rho, and says when the agents update their own.

`objectives/multipliers.py` has the equations. Of the constraints it hears only residuals, which are distances.
"""

import math
from dataclasses import replace

from abnet.base.arrays import Array
from abnet.base.errors import agents_named, plural
from abnet.core.own_site import SetPenalty, UpdateMultipliers, Violations
from abnet.core.protocol.outcome import Outcome
from abnet.core.solver.hessians import norm
from abnet.core.solver.queries import Exchange, ask, mean_curvature
from abnet.core.solver.stages import Stages

_INITIAL_PENALTY_RATIO = 100.0
"""The first rho is this multiple of the objective's curvature, so that each update gains about two digits."""
_INITIAL_PENALTY_RATIO_WITHOUT_HESSIAN = 3.0
"""Where the steps do not know the Hessian, they pay for all that rho adds to its condition."""
_SLOW = 0.1
"""If an update leaves more than this part of the residual, rho grows by `_GROWTH`."""
_GROWTH = 10.0
_FIRST_TOL = 1e-3
_INNER_TOL_RATIO = 0.1
"""A minimisation is this much more accurate than the residual that it is expected to leave."""
_FLOOR = 1e-3
"""An answer counts as being at least this part of the way that the objective has pulled it."""
_STUCK = 0.9
_INFEASIBILITY_RATIO = 1e6
"""A residual that stays above `_STUCK` of the last, while the sets pull this many times harder than the objectives do,
shows that they pull against each other."""
_MOST_UPDATES = 60
"""By then rho is beyond what 16 digits can bear."""


class MethodOfMultipliers:
    """Alternates between minimising the augmented Lagrangian and updating the multipliers."""

    def __init__(self, stages: Stages) -> None:
        self._stages = stages
        self._point = stages.problem.origin
        self._rho = 0.0
        self._updates = 0
        self._residual = math.inf
        self._error_per_residual = 1.0
        self._last_tol = 0.0
        self._expected = math.inf
        """The relative residual that the next minimisation should leave."""

    def solve(self, tol: float) -> Exchange[Outcome]:
        """Go on until the answer is within the tolerance. It may be called again with a smaller one."""
        stages = self._stages
        penalty_ratio = (
            _INITIAL_PENALTY_RATIO if stages.problem.has_cheap_hessian else _INITIAL_PENALTY_RATIO_WITHOUT_HESSIAN
        )
        self._rho = self._rho or penalty_ratio * (yield from mean_curvature(stages.problem))
        while True:
            yield from ask(SetPenalty(rho=self._rho))
            yield from stages.restart_at(self._point)
            inner_tol = max(_INNER_TOL_RATIO * tol, min(_INNER_TOL_RATIO * self._expected, _FIRST_TOL))
            outcome = yield from stages.solve(inner_tol)
            if outcome.estimate is None:
                return outcome
            ending = yield from self._update(outcome.estimate.point, tol, inner_tol, penalty_ratio)
            if outcome.status != "converged" and not (ending and ending.status == "infeasible"):
                ending = outcome._replace(accuracy=None)
            if ending:
                return (yield from self._conclude(outcome, ending))

    def _update(self, point: Array, tol: float, inner_tol: float, penalty_ratio: float) -> Exchange[Outcome | None]:
        """Update the multipliers and rho. Return the status and the accuracy, if the run ends here."""
        stages = self._stages
        squares, slopes = (yield from ask(UpdateMultipliers(point=point))).tolist()
        residual = math.sqrt(squares)
        if not self._updates:
            floor = _FLOOR * max(norm(point), norm(stages.problem.origin), min(penalty_ratio * residual, 1.0))
            stages.problem = replace(stages.problem, traits=stages.problem.traits.model_copy(update={"floor": floor}))
        size = max(norm(point), stages.problem.traits.floor, 1e-300)
        # The last update moved the answer by some multiple of its residual, and the next ones will do likewise.
        is_clear = self._updates and self._residual > inner_tol / _INNER_TOL_RATIO * size
        if is_clear:
            self._error_per_residual = max((norm(point - self._point) - self._last_tol * size) / self._residual, 1.0)
        contraction = residual / self._residual if is_clear else 1 / penalty_ratio
        error = self._error_per_residual * residual / size / (1 - min(contraction, _STUCK))
        self._last_tol = inner_tol
        self._point = point
        self._residual = residual
        self._updates += 1
        self._expected = min(contraction, _SLOW) * residual / size
        if error <= tol and inner_tol <= tol:
            return Outcome("converged", "", error)
        l1, _ = stages.problem.settings.penalties
        if contraction > _STUCK and self._rho * residual > _INFEASIBILITY_RATIO * (slopes + l1):
            return Outcome("infeasible", "")
        if self._updates == _MOST_UPDATES or not stages.has_rounds_left:
            return Outcome("round_limit", "", error)
        if contraction > _SLOW:
            self._rho *= _GROWTH**2 if contraction > _STUCK else _GROWTH
        return None

    def _conclude(self, last: Outcome, ending: Outcome) -> Exchange[Outcome]:
        """Return the run's outcome, from that of its last minimisation."""
        run = self._stages.run
        agents = list(run.plan.positions)
        violations = yield from ask(Violations(point=self._point, agents=agents))
        violation = run.result.violation = float(violations.max())
        took = f"{run.result.rounds} rounds and {self._updates} {plural('update', self._updates)} of the multipliers"
        if ending.status == "infeasible":
            broken = agents_named(
                name for name, own in zip(agents, violations, strict=True) if own > _FLOOR * violation
            )
            where = (
                f" The point nearest to all violates those of {broken}, by up to {violation:.3g}." if violation else ""
            )
            message = f"The agents' sets, constraints and bounds have no common point.{where}"
            return Outcome("infeasible", message, best_point=self._point)
        if ending.status == "converged":
            accuracy = max(ending.accuracy or 0.0, last.accuracy or 0.0)
            return last._replace(message=f"Converged in {took}.", accuracy=accuracy)
        advice = (
            "The sets may only touch, or one may not be convex. Widen them a little, or raise --tol."
            if self._stages.has_rounds_left
            else "Raise --max-rounds."
        )
        message = ending.message or f"Not converged after {took}. {advice}"
        return last._replace(status="round_limit", message=message, accuracy=ending.accuracy)
