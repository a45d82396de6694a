"""The total Hessian as the run knows it: when to renew the preconditioner, and when to stop asking."""

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.steering import hessians

_GROWTH = 4.0
"""By how much P may grow in one renewal, as a trust region does. Where the loss is flat it would grow without end."""
_STIFFER = 2.0
"""A Hessian this much above the one in use makes the step unstable, so it counts even if it is from a bad place."""
_ORDINARY = 1e3
"""After a greater change the new Hessian may be singular to rounding, so P is renewed from the old one."""
_WORTH_RETUNING = (0.02, 0.5)
"""Below this change the tuning still holds. Above it the Hessian is still moving, and a new tuning would not last."""
_STEADY = 0.15
"""A change of the Hessian that the tuning's margin covers."""
_FAR, _NEAR, _ARRIVED = 0.1, 3e-2, 1e-5
"""Relative errors: above the first the Hessian will still move; below the second a steady one stays steady; below
the third any does."""


class TotalCurvature(Record):
    factor: Packed | None
    """Of the preconditioner."""
    newton: Packed
    """Of the inverse of the last total Hessian, which turns a gradient into an error."""
    settled: bool = False
    """Whether the Hessian has stopped changing."""

    def update(self, hessian: Array, is_good_place: bool) -> float:
        """Returns how far the Hessian has moved from the one in use."""
        if not hessian.size:
            return 0.0
        spectrum = hessians.relative_spectrum(hessian, self.newton if self.factor is None else self.factor)
        self.newton = hessians.inverse_factor(hessian)
        if self.factor is not None and (is_good_place or spectrum[-1] > _STIFFER):
            growth = _GROWTH if is_good_place else 1.0
            is_within = spectrum[0] >= 1 / growth and spectrum[-1] < _ORDINARY
            self.factor = self.newton if is_within else hessians.renewed_factor(hessian, self.factor, growth)
        return float(abs(spectrum - 1).max())

    def is_worth_retuning(self, change: float) -> bool:
        return self.factor is not None and _WORTH_RETUNING[0] < change < _WORTH_RETUNING[1]

    def settle(self, error: float, change: float, is_constant: bool) -> None:
        if error > _FAR:
            self.settled = is_constant
        self.settled |= error < (_NEAR if change < _STEADY else _ARRIVED)
