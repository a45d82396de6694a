"""The estimate of the relative error. It says when to test for the end; it does not end a run itself."""

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.models.coordinates import Coordinates
from abnet.steering import hessians
from abnet.steering.curvature import TotalCurvature
from abnet.steering.hessians import norm

_MARGIN = 2.0
"""On a stiffness that is seen along one move only, and on a preconditioner that may have grown too far."""
_ROUNDING = 1e-12
"""A relative move so small that the change of the gradient along it is noise."""
_TINY, _HUGE = 1e-300, 1e300


class Accuracy(Record):
    point: Packed
    gradient: Packed
    """The totals of the last decision."""
    stiffness: float = 1.0
    """By how much a diagonal Hessian has been seen to understate the error."""
    floor: float = 0.0
    """An optimum smaller than this counts as being this large, so that 0 can be reached to a relative accuracy."""
    error: float | None = None

    def move_to(self, point: Array, gradient: Array, newton: Array, units: Array) -> None:
        """What remains of the error lies along the last move, so that move shows what gradient goes with what error."""
        if newton.ndim == 1 and self.error is not None:
            moved = norm(units * (point - self.point))
            explained = norm(units * hessians.solve(newton, gradient - self.gradient))
            if explained > 0 and moved > _ROUNDING * norm(units * point):
                self.stiffness = max(self.stiffness, _MARGIN * moved / explained)
        self.point, self.gradient = point, gradient

    def correct(self, error: float) -> None:
        """The error has been measured, and is this large."""
        self.stiffness, self.error = min(self.stiffness * error / max(self.error or 0, _ROUNDING), 1 / _ROUNDING), error

    def size(self, point: Array) -> float:
        return max(norm(point), self.floor, _TINY)

    def estimate(
        self, gradient: Array, spread: float, curvature: TotalCurvature, units: Array, coordinates: Coordinates
    ) -> float:
        """Of the agreed point, given the total gradient there, and of the agents within `spread` of it."""
        step, size = self.stiffness * hessians.solve(curvature.newton, gradient), self.size(units * self.point)
        error = norm(units * step) / size
        if curvature.factor is not None:
            # Where the Hessian is zero, only the preconditioner's growth shows how far there may be to go.
            error = max(error, norm(units * hessians.solve(curvature.factor, gradient)) / size / _MARGIN)
        if curvature.newton.ndim == 1:
            # No Newton step will polish the answer, so rare columns must be right on their own scale too.
            error = max(error, norm(coordinates.forward(step)) / self.size(coordinates.forward(self.point)))
        self.error = min(max(error, spread / self.size(self.point)), _HUGE)
        return self.error
