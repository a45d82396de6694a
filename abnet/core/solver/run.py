"""What an analysis is given at the coordinator, once every site has opened its data."""

from dataclasses import dataclass
from typing import Any

from abnet.base.arrays import Array
from abnet.base.errors import InputError
from abnet.core.result import AgentRows
from abnet.core.rules.profile import Profile
from abnet.core.rules.review import Review
from abnet.core.solver.control.step import StepSize
from abnet.core.solver.plan import Plan
from abnet.core.solver.progress_log import NoLog, ProgressLog
from abnet.stats.disclosure.small_cells import LEAST_SUMMARISED
from abnet.stats.results.result import Result

COMPLETED = "Completed."


@dataclass
class Run:
    """One attempt at a run. The analysis fills in `result`."""

    result: Result
    plan: Plan
    progress_log: ProgressLog
    profiles: dict[str, Profile]
    checkpoints: dict[str, list[int]]
    """The rounds that each agent has saved."""
    is_inner: bool = False
    """Whether it is one of an analysis's many fits, which save nothing and give only their estimates."""
    step: StepSize | None = None
    """The step that the last fit was tuned to, which the next one tries first."""
    estimate: Array | None = None
    """The parameters at which a fit has ended, in its working coordinates."""

    @property
    def least_cell(self) -> int:
        """Return the fewest pooled rows that a figure may rest on, by the strictest site's rules."""
        return max(profile.least_cell for profile in self.profiles.values())

    @property
    def least_summarised(self) -> int:
        """Return the fewest pooled values whose mean, spread and quantiles may be shown together."""
        if self.least_cell <= 1:
            return 1
        return max(self.least_cell, LEAST_SUMMARISED, *(profile.min_rows for profile in self.profiles.values()))

    def inner(self) -> "Run":
        """Return a run for one fit within this analysis."""
        result = Result(id=self.result.id, status="running", agents=self.result.agents)
        return Run(result, self.plan, NoLog(), self.profiles, {}, is_inner=True, step=self.step)

    def accept(self, review: Review) -> None:
        """Go on with the run and note its rows, unless the review has found problems."""
        result = self.result
        result.warn(*review.warnings)
        if review.problems:
            raise InputError("\n".join(review.problems))
        result.status = "running"
        if any(profile.kind != "objective" for profile in self.profiles.values()):
            result.rows = sum(profile.rows for profile in self.profiles.values())
            result.agents = [
                AgentRows(name=name, rows=profile.rows, rows_dropped=profile.rows_dropped)
                for name, profile in self.profiles.items()
            ]

    def complete(self, **fields: Any) -> None:
        """End an analysis that is not a fit, with these fields in its result."""
        for name, value in fields.items():
            setattr(self.result, name, value)
        self.result.stage = None
        self.result.status = "completed"
        self.result.message = COMPLETED
