"""The estimate of the relative error. It says when to test for the end; it does not end a run itself."""

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.objectives.coordinates import Coordinates
from abnet.core.solver import hessians
from abnet.core.solver.control.curvature import TotalCurvature
from abnet.core.solver.hessians import norm

_MARGIN = 2.0
"""This is the safety factor on a stiffness seen along one move only, and on a preconditioner that has grown."""
_ROUNDING = 1e-12
"""Along a smaller relative move, the change of the gradient is noise."""
_TINY = 1e-300
"""No size is taken to be smaller, so that it can be divided by."""
_HUGE = 1e300
"""No error is reported as larger, since JSON has no infinity."""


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
