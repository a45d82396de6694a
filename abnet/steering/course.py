"""All that the coordinator carries from one decision to the next. Fields are replaced, never changed in place."""

from typing import Literal

from abnet.records import Packed, Record
from abnet.steering.tuning import Tuning


class Course(Record):
    round: int = 0
    until: int = 0
    """The round of the next decision."""
    anchor: Literal["drop", "return"] | None = None
    weigh: bool = False

    tuning: Tuning
    ranges: Packed
    """The sites' curvatures that the tuning was made for."""
    caution: float = 1.0
    """Halved by each step back."""
    calm: int = 0
    """Good decisions since the last step back. Every `calm_needed` of them double the caution again."""
    calm_needed: int = 2
    factor: Packed | None
    """Of the preconditioner."""
    newton: Packed
    """Of the inverse of the last total Hessian, which turns a gradient into an error."""
    settled: bool = False
    """Whether the Hessian has stopped changing."""
    finite: bool = False
    """Whether an optimum is known to exist."""

    first_level: float
    best_level: float
    """The lowest tracker norm at a decision, which is where the anchor lies."""
    best_deviance: float
    best_round: int = 0
    point: Packed
    gradient: Packed
    travelled: float = 0.0
    """The length of the agents' path since the anchor."""
    anchor_point: Packed
    stiffness: float = 1.0
    """By how much a diagonal Hessian has been seen to understate the error."""
    floor: float = 0.0
    """An optimum smaller than this counts as being this large, so that 0 can be reached to a relative accuracy."""
    error: float | None = None
    residual: float | None = None
