"""What the coordinator hands the lead agent, and what it gets back once the lead has found the answer."""

from typing import Literal

from abnet.base.arrays import Packed
from abnet.base.records import Record
from abnet.core.graphs.trees import Trees
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.result import Status


class TotalsAt(Record):
    point: Packed
    gradient: Packed
    curvature: Packed
    deviance: float


class Assignment(Record):
    """A problem that is set up, and where its rounds stand. The fields are those of the solver's `Problem`."""

    trees: Trees
    traits: Traits
    curvature: Literal["full", "diagonal"]
    start: TotalsAt
    penalty: Penalty | None
    has_hessian: bool
    noise: Packed | None
    tol: float
    round: int = 0
    rounds_seen: int = 0
    """The first round whose residuals the coordinator lacks."""
    point: Packed | None = None
    residuals: Packed | None = None
    """With `point`, where AB had got to in `round`."""


class Solution(Record):
    """The solver's `Outcome`."""

    status: Status
    message: str
    accuracy: float | None = None
    warnings: tuple[str, ...] = ()
    point: Packed | None = None
    totals: TotalsAt | None = None
    """They were taken a tiny step from the point. There are none if the rounds ran out."""
    escape: Packed | None = None
