"""All that the coordinator carries from one decision to the next. Arrays are replaced, never changed in place."""

from typing import Literal, Self

from pydantic import Field

from abnet.base.records import Record
from abnet.core.solver.control.accuracy import Accuracy
from abnet.core.solver.control.curvature import TotalCurvature
from abnet.core.solver.control.stability import Stability
from abnet.core.solver.control.stagnation import Stagnation
from abnet.core.solver.control.step import StepSize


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
