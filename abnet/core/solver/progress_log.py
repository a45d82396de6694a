"""What the coordinator must not forget: results, and the snapshots from which a run can go on."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from abnet.base.arrays import Array, Packed
from abnet.base.records import Record
from abnet.core.protocol.checkpoints import Sent, outdated
from abnet.core.result import SERIES, Residuals, RunResult
from abnet.core.solver.control.state import ControlState
from abnet.core.trace import Trace

R = TypeVar("R", bound=RunResult)


class Snapshot(Record):
    """The coordinator's side of a checkpoint."""

    fingerprints: dict[str, str]
    is_shifted: bool = False
    """Whether the agents' trackers began from a share of the total gradient, rather than from their own."""
    dropped_edges: list[tuple[str, str]] = []
    state: ControlState
    since_decision: Packed | None = None
    """The residuals of any rounds that have run since `state`."""
    curvature_ranges: Packed | None = None
    """Those that the agents reported before these rounds."""

    @property
    def round(self) -> int:
        return self.state.round + (0 if self.since_decision is None else len(self.since_decision))

    def copied(self) -> Self:
        return self.model_copy(update={"state": self.state.copied()})


class TracedRound(NamedTuple):
    round: int
    iterates: Array
    """x and y, each by agent."""
    sent: Sequence[Sent]
    """By agent."""


class ProgressLog(Protocol):
    """A place where runs and their snapshots are kept."""

    def save(self, result: RunResult) -> None: ...

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        """Save a run, a snapshot of its round and any new residuals, all at once. Later rounds are forgotten."""
        ...

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        """Save more of a trace. Any rounds that it had from the first of these on are forgotten."""
        ...

    def snapshots(self, run: str) -> list[Snapshot]: ...


class Archive(ProgressLog, Protocol):
    """A progress log that can be read back."""

    def residuals(self, run: str) -> Array:
        """Return rows of a round and its residuals."""
        ...

    def trace(self, run: str, first_round: int) -> tuple[list[int], Array]:
        """Return the traced rounds from this one on, and their values in the order in which they were added."""
        ...


class MemoryLog:
    """Keeps one run in memory, for the simulator."""

    def __init__(self) -> None:
        self._residuals: dict[int, Array] = {}
        self._trace: dict[int, Array] = {}
        self._snapshots: dict[int, Snapshot] = {}

    def save(self, result: RunResult) -> None:
        """Do nothing, since the caller holds the result."""

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        """Keep a snapshot and the new residuals, and forget those of later rounds."""
        round = snapshot.round if snapshot else result.rounds
        if snapshot:
            self._snapshots[round] = snapshot.copied()
        for old in outdated(list(self._snapshots), round):
            del self._snapshots[old]
        _forget_from(round + 1 - len(residuals), self._residuals)
        if len(residuals):
            self._residuals[round] = residuals

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        _forget_from(rounds[0].round, self._trace)
        self._trace.update((round, iterates) for round, iterates, _ in rounds)

    def residuals(self, run: str) -> Array:
        rows = np.concatenate([np.empty((0, len(SERIES))), *self._residuals.values()])
        return np.column_stack([np.arange(len(rows)), rows])

    def trace(self, run: str, first_round: int) -> tuple[list[int], Array]:
        rounds = [round for round in self._trace if round >= first_round]
        return rounds, np.array([self._trace[round] for round in rounds])

    def snapshots(self, run: str) -> list[Snapshot]:
        return list(self._snapshots.values())


def _forget_from(first_round: int, by_round: dict[int, Array]) -> None:
    while by_round and next(reversed(by_round)) >= first_round:
        by_round.popitem()


class NoLog:
    """Keeps nothing, for a fit within an analysis. After a crash the analysis repeats it, and gets the same bits."""

    def save(self, result: RunResult) -> None:
        pass

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        pass

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        pass

    def snapshots(self, run: str) -> list[Snapshot]:
        return []


def with_trace(result: R, archive: Archive) -> R:
    """Return a result with the rounds of its trace, which are kept apart from it, and with its residuals."""
    if result.trace is None:
        return result
    trace = filled(result.trace, archive, result.id)
    return result.model_copy(update={"trace": trace, "residuals": Residuals.of(archive.residuals(result.id))})


def filled(trace: Trace, archive: Archive, run: str, first_round: int = 0) -> Trace:
    rounds, values = archive.trace(run, first_round)
    x, y = values.reshape(len(rounds), 2, len(trace.agents), len(trace.coordinates)).swapaxes(0, 1).tolist()
    return trace.model_copy(update={"rounds": rounds, "x": x, "y": y})
