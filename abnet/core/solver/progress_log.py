"""What the coordinator must not forget: results, and the snapshots from which a run can go on."""

from typing import Protocol, Self

from abnet.base.arrays import Array
from abnet.base.records import Record
from abnet.core.protocol.checkpoints import outdated
from abnet.core.result import RunResult
from abnet.core.solver.control.state import ControlState


class Snapshot(Record):
    """The coordinator's side of a checkpoint."""

    fingerprints: dict[str, str]
    is_shifted: bool = False
    """Whether the agents' trackers began from a share of the total gradient, rather than from their own."""
    dropped_edges: list[tuple[str, str]] = []
    state: ControlState

    def copied(self) -> Self:
        return self.model_copy(update={"state": self.state.copied()})


class ProgressLog(Protocol):
    """A place where runs and their snapshots are kept."""

    def save(self, result: RunResult) -> None: ...

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        """Save a run, a snapshot of its round and any new residuals, all at once. Later rounds are forgotten."""
        ...

    def snapshots(self, run: str) -> list[Snapshot]: ...


class MemoryLog:
    """Keeps one run in memory, for the simulator."""

    def __init__(self) -> None:
        self.residuals: dict[int, Array] = {}
        self._snapshots: dict[int, Snapshot] = {}

    def save(self, result: RunResult) -> None:
        """Do nothing, since the caller holds the result."""

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        """Keep a snapshot and the new residuals, and forget those of later rounds."""
        round = snapshot.state.round if snapshot else result.rounds
        if snapshot:
            self._snapshots[round] = snapshot.copied()
        for old in outdated(list(self._snapshots), round):
            del self._snapshots[old]
        self.residuals = {last: rows for last, rows in self.residuals.items() if last <= round}
        if len(residuals):
            self.residuals[round] = residuals

    def snapshots(self, run: str) -> list[Snapshot]:
        return list(self._snapshots.values())


class NoLog:
    """Keeps nothing, for a fit within an analysis. After a crash the analysis repeats it, and gets the same bits."""

    def save(self, result: RunResult) -> None:
        pass

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        pass

    def snapshots(self, run: str) -> list[Snapshot]:
        return []
