"""The outcome of a minimisation, and the assignment by which the lead agent is asked for one."""

from typing import Annotated, Literal, NamedTuple

from abnet.base.arrays import Array, Packed
from abnet.base.records import BY_FIELDS, Record
from abnet.core.graphs.trees import Trees
from abnet.core.objectives.objective import Traits
from abnet.core.objectives.penalty import Penalty
from abnet.core.objectives.ties import Ties
from abnet.core.protocol.totals import Totals
from abnet.core.result import Status


class Estimate(NamedTuple):
    """An answer in working coordinates. The `totals` were taken a tiny `step` beyond it."""

    point: Packed
    totals: Annotated[Totals, BY_FIELDS]
    step: Packed


Doubt = Literal["kink", "negative curvature", "noise", "overflow", "rounding"]


class Evidence(NamedTuple):
    """What is known about a point, apart from any solver."""

    is_optimal: bool
    """Whether no better point lies beyond the tolerance, or beyond what rounding or noise hides."""
    error: float | None
    """The largest error of a coefficient, relative to its own size."""
    doubt: Doubt | None = None
    """What was found there that stands in the way of an exact answer."""
    point: Packed | None = None
    """The point that it is about, which may be a tiny step from the one that was offered."""
    scales: Packed | None = None
    """The sizes that the errors are relative to."""
    flat: Packed | None = None
    """Unit axes on which the function does not rise, if there are any."""
    is_smooth: bool = False
    """Whether the gradients close by change in proportion, which rules out noise and kinks."""
    falls_for_ever: bool = False
    is_infeasible: bool = False
    ways_on: Packed | None = None
    """Steps that lead down, one to a row."""

    @property
    def is_flat(self) -> bool:
        return self.flat is not None


class Outcome(NamedTuple):
    """How a minimisation ended, whatever its solver. A solver only stops, and the verdict then gives the status."""

    status: Status = "round_limit"
    message: str = ""
    """Until the verdict, the solver's advice in case it has no answer."""
    accuracy: float | None = None
    estimate: Annotated[Estimate, BY_FIELDS] | None = None
    """A model's point, with its totals."""
    best_point: Packed | None = None
    evidence: Annotated[Evidence, BY_FIELDS] | None = None
    took: str = ""
    """The work, in words."""
    method: str | None = None
    """The one that took the last step."""
    warnings: tuple[str, ...] = ()
    escape: Packed | None = None
    """A direction in which a model's loss falls for ever."""
    is_out_of_rounds: bool = False
    is_too_slow: bool = False
    """Whether it has stopped only so that another solver may go on from its point."""
    last_is_best: bool = False
    """Whether the agents' last local solves are those of the best point."""
    is_saved: bool = False
    """Whether the agents' last checkpoints are at the answer, so that they need not be told it."""

    @property
    def point(self) -> Array | None:
        return self.estimate.point if self.estimate else self.best_point

    @property
    def is_optimal(self) -> bool:
        return self.evidence is not None and self.evidence.is_optimal

    @property
    def has_answer(self) -> bool:
        """Return whether its point stands as the result, if only as the best so far."""
        return self.point is not None and self.status in ("converged", "round_limit")


class Assignment(Record):
    """A problem that is set up, and where its rounds stand. The fields are those of the solver's `Problem`."""

    trees: Trees
    traits: Traits
    curvature: Literal["full", "diagonal"]
    origin: Packed
    start: Annotated[Totals, BY_FIELDS]
    penalty: Penalty | None = None
    has_hessian: bool
    noise: Packed | None = None
    least_sizes: Packed | None = None
    ties: Ties | None = None
    is_warm: bool = False
    tol: float
    round: int = 0
    rounds_seen: int = 0
    """The first round whose residuals the coordinator lacks."""
    point: Packed | None = None
    residuals: Packed | None = None
    """With `point`, where AB had got to in `round`."""
