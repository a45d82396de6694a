"""The ways in which a run can end, whatever its method."""

from dataclasses import dataclass

import numpy as np

from abnet.base.arrays import Array
from abnet.coordinator.description import describe
from abnet.protocol.messages import Adopt
from abnet.protocol.totals import Totals
from abnet.results.fields import Status
from abnet.results.result import Result
from abnet.steering.problem import Problem
from abnet.steering.queries import Exchange
from abnet.steering.search import Found
from abnet.steering.separation import escape_direction

NO_MINIMUM = "The objective never rises again, so it may have no minimum. Add a penalty such as --l2 1."


@dataclass
class Outcome:
    result: Result
    problem: Problem

    def look_for_separation(self) -> Exchange[None]:
        if (direction := (yield from escape_direction(self.problem))) is None:
            return
        self.result.status, self.result.accuracy = "no_finite_optimum", None
        self.result.message = (
            f"There is no finite optimum, because of separation: some rows are predicted perfectly by "
            f"{self.problem.columns_along(direction, 0.2)}, so coefficients grow without end. Add a penalty such as "
            "--l2 1, or leave the column out."
        )

    def note_flatness(self, found: Found) -> None:
        if found.outcome == "flat":
            self.result.warn(
                "The objective is flat around the answer, as far as rounding shows, so other points are as good. "
                "A penalty such as --l2 1e-6 would single one out."
            )

    def diverged(self, reason: str) -> None:
        self.result.status, self.result.accuracy = "diverged", None
        self.result.message = f"Diverged by round {self.result.rounds}. {reason}"

    def hand_out(self, point: Array) -> Exchange[None]:
        """An answer that the coordinator has found, for the agents to show."""
        yield Adopt(round=self.result.rounds, point=point)

    def end(
        self, status: Status, message: str, point: Array, totals: Totals, step: Array | None = None
    ) -> Exchange[None]:
        """`totals` are those at `point`, and the answer is `step` short of it."""
        step = np.zeros_like(point) if step is None else step
        fields = yield from describe(self.problem, self.result, status, point - step, totals, step)
        for name, value in (fields | {"status": status, "message": message + fields.get("message", "")}).items():
            setattr(self.result, name, value)
