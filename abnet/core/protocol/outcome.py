"""The outcome of a minimisation, and the assignment by which the lead agent is asked for one."""

from typing import Literal, NamedTuple

from abnet.base.arrays import Packed
from abnet.base.records import Record
from abnet.core.graphs.trees import Trees
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.protocol.totals import Totals
from abnet.core.result import Status


class Estimate(NamedTuple):
    """An answer in working coordinates. The `totals` were taken a tiny `step` beyond it."""

    point: Packed
    totals: Totals
    step: Packed


class Outcome(NamedTuple):
    """How a minimisation ended, whatever its solver."""

    status: Status
    message: str
    accuracy: float | None = None
    estimate: Estimate | None = None
    method: str | None = None
    """The one that took the last step."""
    warnings: tuple[str, ...] = ()
    escape: Packed | None = None
    """A direction in which the objective falls for ever. `Problem.why_unbounded` puts it in words."""
    why_inexact: str = "rounding hides any slope that is left"
    """The reason to give if it has converged with an accuracy that is short of the tolerance."""
    is_saved: bool = False
    """Whether the agents' last checkpoints are at the answer, so that they need not be told it."""
    best_point: Packed | None = None
    """Where it had got to, if it has no estimate."""
    is_too_slow: bool = False
    """Whether it has stopped only so that another solver may go on from `best_point`."""


class Assignment(Record):
    """A problem that is set up, and where its rounds stand. The fields are those of the solver's `Problem`."""

    trees: Trees
    traits: Traits
    curvature: Literal["full", "diagonal"]
    origin: Packed
    start: Totals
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
