"""What an analysis of rows is given at the coordinator."""

from dataclasses import dataclass
from typing import Any

from abnet.core.result import AgentRows
from abnet.core.rules.profile import Review
from abnet.core.solver.run import Run
from abnet.stats.disclosure.small_cells import LEAST_SUMMARISED
from abnet.stats.results.result import Result

COMPLETED = "Completed."


class InnerFitError(Exception):
    """A fit within an analysis has not converged. The analysis's result says so already."""


@dataclass
class AnalysisRun(Run):
    """A run whose result has the fields of the statistics, and whose sites have rules about rows."""

    result: Result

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

    @property
    def guards_points(self) -> bool:
        """Return whether some site forbids figures at a point of the operator's choice, where one row may dominate."""
        return any(profile.min_cell_rows > 1 and not profile.shares_state for profile in self.profiles.values())

    def accept(self, review: Review) -> None:
        """Go on with the run and note its rows, unless the review has found problems."""
        super().accept(review)
        self.result.rows = sum(profile.rows for profile in self.profiles.values())
        self.result.agents = [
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
