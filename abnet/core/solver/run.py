"""What an analysis is given at the coordinator once every site has opened its content, and the pace of its rounds.

Rounds are granted in *batches*. After each the run is saved, and can be paused with all agents at one round. Their size
never changes a bit of the result.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.protocol.outcome import Outcome
from abnet.core.result import RunResult
from abnet.core.rules.profile import Profile, Review
from abnet.core.settings import RunSettings
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.plan import Plan, Solver
from abnet.core.solver.progress_log import NoLog, ProgressLog
from abnet.core.solver.queries import Exchange, Hold

_FIRST_ROUNDS = 32
"""The first batch, before the speed of a round is known."""
_LATENCIES = 10
"""A batch lasts at least this many exchanges with the coordinator, so that those take little of the time."""
R = TypeVar("R", bound=RunResult)


class Pace:
    """Sizes the batches of one run to last about `batch_s`, and holds the run where it is to pause."""

    def __init__(
        self, clock: Callable[[], float], batch_s: float = math.inf, pause_at: Callable[[], int | None] = lambda: None
    ) -> None:
        self._pause_at = pause_at
        """The run pauses after the first batch that reaches this round."""
        self.latency_s = math.inf
        """The least time in which all agents have answered an order."""
        self._clock = clock
        self._batch_s = batch_s
        self._rounds = _FIRST_ROUNDS if batch_s < math.inf else limits.GRANT_ROUNDS
        self._began_s = 0.0

    def is_paused_at(self, round: int) -> bool:
        pause_at = self._pause_at()
        return pause_at is not None and round >= pause_at

    def hold(self, round: int) -> Exchange[None]:
        """Wait for as long as the run is paused."""
        while self.is_paused_at(round):
            yield Hold(round)

    def begin_batch(self, round: int, last_round: int) -> Exchange[int]:
        """Wait out any pause, and return the round at which the next batch ends."""
        yield from self.hold(round)
        self._began_s = self._clock()
        return min(round + self._rounds, last_round, max(self._pause_at() or last_round, round + 1))

    def end_batch(self, rounds: int) -> None:
        """Learn the speed of a round."""
        if self._batch_s < math.inf:
            computing_s = max(self._clock() - self._began_s - self.latency_s, 1e-9)
            aim_s = max(self._batch_s, _LATENCIES * self.latency_s)
            self._rounds = math.ceil(min(rounds * aim_s / computing_s, limits.GRANT_ROUNDS))


@dataclass
class Run:
    """One attempt at a run. The analysis fills in `result`."""

    result: RunResult
    plan: Plan
    progress_log: ProgressLog
    pace: Pace
    profiles: dict[str, Profile]
    checkpoints: dict[str, list[int]]
    """The rounds that each agent has saved."""
    solver: Solver
    """The plan's, or one that has taken over from that and keeps the run."""
    last_residuals: Array | None = None
    """Those of the last round of a method, for a solver that takes over."""
    is_inner: bool = False
    """Whether it is one of an analysis's many fits, which save nothing, never pause and give only their estimates."""
    is_later_stage: bool = False
    """Whether it goes on with the rounds of an earlier minimisation. A crash repeats it, so it saves nothing."""
    step: StepSize | None = None
    """The step that the last fit was tuned to, which the next one tries first."""

    @property
    def first_round(self) -> int:
        """Return the round from which a minimisation that is about to begin counts on."""
        return self.result.rounds if self.is_later_stage else 0

    @property
    def keeps_checkpoints(self) -> bool:
        return not (self.is_inner or self.is_later_stage)

    @property
    def is_traced(self) -> bool:
        return bool(self.plan.settings.trace) and not self.is_inner

    def is_watched_at(self, round: int) -> bool:
        """Return whether the agents must have their state of this round ready to show."""
        return self.is_traced or self.pace.is_paused_at(round)

    def inner(self) -> Self:
        """Return a run for one fit within this analysis."""
        result = type(self.result)(id=self.result.id, status="running", agents=self.result.agents)
        return replace(self, result=result, progress_log=NoLog(), pace=Pace(float), checkpoints={}, is_inner=True)

    def accept(self, review: Review) -> None:
        """Go on with the run, unless the review has found problems."""
        self.result.warn(*review.warnings)
        problems = review.problems or review.unknown_inputs(self.plan.settings.parameters or {})
        if problems:
            raise InputError("\n".join(problems))
        self.result.status = "running"

    def conclude(self, outcome: Outcome) -> None:
        """Write into the result how its minimisation has ended."""
        result = self.result
        result.warn(*outcome.warnings)
        result.accuracy = outcome.accuracy
        result.finished_by = outcome.method if outcome.has_answer else None
        result.message = outcome.message
        result.status = outcome.status


@dataclass(frozen=True)
class Analyses(Generic[R]):
    """All that the two machines know of what runs compute. Whoever assembles them hands it in."""

    result: type[R]
    read_settings: Callable[[Mapping[str, Any]], RunSettings]
    review: Callable[[Mapping[str, Profile], Plan], Review]
    """Finds all that would stop a planned run on sites with these profiles."""
    conduct: Callable[[Run], Exchange[None]]
    """Gives a run's orders, and fills in its result."""
