"""The total Hessian as the run knows it: when to renew the preconditioner, and when to stop asking."""

from pydantic import AliasChoices, Field

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.solver import hessians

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


class TotalCurvature(Record):
    """The factors of the preconditioner and of the last total Hessian."""

    factor: Packed | None
    """Of the preconditioner."""
    inverse_hessian_factor: Packed = Field(validation_alias=AliasChoices("inverse_hessian_factor", "newton"))
    """F with F F' the inverse of the last total Hessian. Snapshots of format 2 call it `newton`."""
    settled: bool = False
    """Whether the Hessian has stopped changing."""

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
