"""Taking an attempt from one order to the next. That may be slow, so a service does it in another thread."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from abnet.base.arrays import Array
from abnet.core.protocol.messages import Task
from abnet.core.result import RunResult, Status
from abnet.core.solver.progress_log import ProgressLog, Snapshot, TracedRound
from abnet.core.solver.queries import Answers, Exchange, Hold, next_order

Step = Task | Mapping[str, Task] | Hold | Exception
"""The next order, or what ended the attempt: StopIteration, or an error."""
Compute = Callable[[Callable[[], Step], Callable[[Step], None]], None]
"""Runs a job, now or elsewhere, and then hands its value to a function in the caller's own thread."""


def compute_at_once(job: Callable[[], Step], then: Callable[[Step], None]) -> None:
    then(job())


class Steps:
    """One attempt's exchange, which works on a draft of the result and guards the progress log.

    Readers thus never see half a step, and a step that outlives its attempt changes nothing. Only what a step has
    changed is published, so that nothing is lost that happened to the run meanwhile.
    """

    def __init__(
        self, result: RunResult, progress_log: ProgressLog, start: Callable[[RunResult, ProgressLog], Exchange[None]]
    ) -> None:
        self._result = result
        self._draft = result.model_copy()
        self._before = dict(vars(result))
        self._progress_log = progress_log
        self._exchange = start(self._draft, self)
        self._writing = threading.Lock()
        self._is_abandoned = False
        self.is_computing = False

    def take(self, answers: Answers | None, compute: Compute, then: Callable[[Step], None]) -> None:
        """Work out the next step from the answers, publish the draft, and pass the step on."""

        def job() -> Step:
            try:
                with np.errstate(all="ignore"):
                    return next_order(self._exchange, answers)
            except Exception as end:
                return end

        def publish(step: Step) -> None:
            self.is_computing = False
            if not self._is_abandoned:
                vars(self._result).update(self._changes())
                then(step)

        self._before = dict(vars(self._result))
        vars(self._draft).update(self._before)
        self.is_computing = True
        compute(job, publish)

    @property
    def status(self) -> Status:
        """Return the status that the exchange has reached. The run's life decides what the result shows."""
        return self._draft.status

    def _changes(self) -> dict[str, Any]:
        drafted = vars(self._draft)
        changes = {name: value for name, value in drafted.items() if value is not self._before[name]}
        changes.pop("status", None)
        if "warnings" in changes:
            meanwhile = [text for text in self._result.warnings if text not in self._before["warnings"]]
            changes["warnings"] = list(dict.fromkeys([*changes["warnings"], *meanwhile]))
        return changes

    def abandon(self) -> None:
        with self._writing:
            self._is_abandoned = True

    def save(self, result: RunResult) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.save(self._result.model_copy(update=self._changes()))

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.record(self._result.model_copy(update=self._changes()), snapshot, residuals)

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        with self._writing:
            if not self._is_abandoned:
                self._progress_log.add_to_trace(run, rounds)

    def snapshots(self, run: str) -> list[Snapshot]:
        return self._progress_log.snapshots(run)
