"""What the coordinator knows of the curvature and the error, with all else that it carries between two decisions.

Arrays are replaced, never changed in place.
"""

from typing import Literal, Self

from pydantic import AliasChoices, Field

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.solver import hessians
from abnet.core.solver.control.stability import Stability
from abnet.core.solver.control.stagnation import Stagnation
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.hessians import norm

_GROWTH = 4.0
"""P may grow by this factor in one renewal, like a trust region. On a flat loss it would grow without end."""
_STIFFER = 2.0
"""A Hessian this much above the one in use makes the step unstable, so it counts even if it is from a bad place."""
_ORDINARY = 1e3
"""After a greater change the new Hessian may be singular to rounding, so P is renewed from the old one."""
_WORTH_RETUNING = (0.02, 0.5)
"""Below this change the tuning still holds. Above it the Hessian is still moving, and a new tuning would not last."""
_STEADY = 0.15
"""The tuning's margin covers a change of the Hessian up to this size."""
_NEAR = 3e-2
"""Below this relative error a steady Hessian stays steady."""
_ARRIVED = 1e-5
"""Below this relative error any Hessian stays as it is."""
_MARGIN = 2.0
"""This is the safety factor on a stiffness seen along one move only, and on a preconditioner that has grown."""
_ROUNDING = 1e-12
"""Along a smaller relative move, the change of the gradient is noise."""
_TINY = 1e-300
"""No size is taken to be smaller, so that it can be divided by."""
_HUGE = 1e300
"""No error is reported as larger, since JSON has no infinity."""


class TotalCurvature(Record):
    """The factors of the preconditioner and of the last total Hessian."""

    factor: Packed | None
    """Of the preconditioner."""
    inverse_hessian_factor: Packed = Field(validation_alias=AliasChoices("inverse_hessian_factor", "newton"))
    """F with F F' the inverse of the last total Hessian. Snapshots of format 2 call it `newton`."""
    settled: bool = False
    """Whether the Hessian has stopped changing."""
    is_as_at_start: bool = False
    """Whether it was found to be the first one still, as that of a quadratic is."""

    def update(self, hessian: Array, is_good_place: bool) -> float:
        """Take a new total Hessian, and return how far it has moved from the one in use."""
        if not hessian.size:
            return 0.0
        spectrum = hessians.relative_spectrum(
            hessian, self.inverse_hessian_factor if self.factor is None else self.factor
        )
        self.inverse_hessian_factor = hessians.inverse_factor(hessian)
        if self.factor is not None and (is_good_place or spectrum[-1] > _STIFFER):
            growth = _GROWTH if is_good_place else 1.0
            is_within = spectrum[0] >= 1 / growth and spectrum[-1] < _ORDINARY
            self.factor = (
                self.inverse_hessian_factor if is_within else hessians.renewed_factor(hessian, self.factor, growth)
            )
        return float(abs(spectrum - 1).max())

    def is_worth_retuning(self, change: float) -> bool:
        return self.factor is not None and _WORTH_RETUNING[0] < change < _WORTH_RETUNING[1]

    def settle(self, error: float, change: float) -> None:
        self.settled |= error < (_NEAR if change < _STEADY else _ARRIVED)


class Accuracy(Record):
    """Estimates how far the agents are from the optimum."""

    point: Packed
    gradient: Packed
    """The totals of the last decision."""
    stiffness: float = 1.0
    """By how much a diagonal Hessian has been seen to understate the error."""
    floor: float = 0.0
    """An optimum smaller than this counts as being this large, so that 0 can be reached to a relative accuracy."""
    error: float | None = None

    def move_to(self, point: Array, gradient: Array, factor: Array, units: Array) -> None:
        """Take the totals of a new decision.

        What remains of the error lies along the last move, so that move shows what gradient goes with what error.
        """
        if factor.ndim == 1 and self.error is not None:
            moved = norm(units * (point - self.point))
            explained = norm(units * hessians.solve(factor, gradient - self.gradient))
            if explained > 0 and moved > _ROUNDING * norm(units * point):
                self.stiffness = max(self.stiffness, _MARGIN * moved / explained)
        self.point = point
        self.gradient = gradient

    def correct(self, error: float) -> None:
        """Take note that the error has been measured, and is this large."""
        self.stiffness = min(self.stiffness * error / max(self.error or 0, _ROUNDING), 1 / _ROUNDING)
        self.error = error

    def size(self, point: Array) -> float:
        return max(norm(point), self.floor, _TINY)

    def estimate(
        self, gradient: Array, disagreement: float, curvature: TotalCurvature, units: Array, coordinates: Coordinates
    ) -> float:
        """Estimate the relative error of the agreed point, whose gradient this is, and of agents this far from it."""
        step = self.stiffness * hessians.solve(curvature.inverse_hessian_factor, gradient)
        size = self.size(units * self.point)
        error = norm(units * step) / size
        if curvature.factor is not None:
            # Where the Hessian is zero, only the preconditioner's growth shows how far there may be to go.
            error = max(error, norm(units * hessians.solve(curvature.factor, gradient)) / size / _MARGIN)
        if curvature.inverse_hessian_factor.ndim == 1:
            # No Newton step will polish the answer, so rare columns must be right on their own scale too.
            error = max(error, norm(coordinates.forward(step)) / self.size(coordinates.forward(self.point)))
        self.error = min(max(error, disagreement / self.size(self.point)), _HUGE)
        return self.error


class ControlState(Record):
    """The state of every steering rule, which a snapshot saves."""

    first_round: int = 0
    round: int = 0
    until: int = 0
    """The round of the next decision."""
    last_good: Literal["save", "restore"] | None = None
    """What the agents are to do with their last good state, before they go on."""
    wants_spectrum: bool = False
    finite: bool = False
    """Whether an optimum is known to exist."""
    residual: float | None = None

    step: StepSize
    stability: Stability
    curvature: TotalCurvature
    accuracy: Accuracy
    stagnation: Stagnation = Field(default_factory=Stagnation)

    @property
    def rounds_run(self) -> int:
        return self.round - self.first_round

    def copied(self) -> Self:
        return self.model_copy(update={name: rule.model_copy() for name, rule in self if isinstance(rule, Record)})
