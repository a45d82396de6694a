"""Checkpoints on disk: one NumPy archive each, named RUN-ROUND.npz, whose CRCs reveal damage.

Beside them, RUN.trace has a line for each traced round: the format, the round and its state as JSON.
If a round is repeated, its last line counts. An empty file RUN.DIGEST.finished says that the objective has been
told the answer with that digest.
"""

import hashlib
import io
import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array
from abnet.base.errors import NotFoundError, StorageError
from abnet.base.files import append_line, check_writable, make_private_folder, write_atomically
from abnet.core.protocol.checkpoints import Checkpoint, RoundState, outdated

log = logging.getLogger("abnet.checkpoints")
FORMAT = 1


class CheckpointFiles:
    """Keeps an agent's checkpoints in a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        for unfinished in folder.glob(".*.tmp"):
            with suppress(OSError):
                unfinished.unlink()

    def check_writable(self) -> None:
        check_writable(self._folder)

    def save(self, checkpoint: Checkpoint) -> None:
        """Write a checkpoint in one step, and then remove those that it makes needless."""
        parts = [*checkpoint.state, *checkpoint.last_good, checkpoint.x, checkpoint.y]
        archive = io.BytesIO()
        np.savez(
            archive,
            header=np.array([FORMAT, checkpoint.round]),
            run=np.array(checkpoint.run),
            sizes=np.array([part.size for part in parts]),
            values=np.concatenate([part.ravel() for part in parts]),
        )
        try:
            make_private_folder(self._folder)
            write_atomically(self._path(checkpoint.run, checkpoint.round), archive.getvalue(), private=True)
        except StorageError as error:
            raise StorageError(f"{error} Earlier checkpoints are whole, so the run can then be resumed.") from None
        self._prune(checkpoint)

    def load(self, run: str) -> list[Checkpoint]:
        return list(filter(None, map(self._read, self._folder.glob(f"{run}-*.npz"))))

    def latest(self) -> Checkpoint | None:
        return next(filter(None, map(self._read, self._newest_first())), None)

    def add_to_trace(self, run: str, states: Iterable[RoundState]) -> None:
        make_private_folder(self._folder)
        lines = [f"{FORMAT} {state.round} {state.model_dump_json()}" for state in states]
        append_line(self._folder / f"{run}.trace", "\n".join(lines).encode())

    def traced(self, run: str, round: int) -> RoundState:
        """Return one round of a traced run."""
        start = f"{FORMAT} {round} ".encode()
        found = None
        try:
            with (self._folder / f"{run}.trace").open("rb") as file:
                for line in (line for line in file if line.startswith(start)):
                    with suppress(ValueError):  # A crash has cut it short, and the round was then repeated.
                        found = RoundState.model_validate_json(line.removeprefix(start))
        except FileNotFoundError:
            raise NotFoundError(f"Run {run} has no trace, so only its latest round is kept. Use --trace.") from None
        if found is None:
            raise NotFoundError(f"Round {round} is not in the trace of run {run}, which keeps every K-th round so far.")
        return found

    def finish_once(self, run: str, answer: Array, finish: Callable[[Array], None]) -> None:
        mark = self._folder / f"{run}.{hashlib.sha256(answer.tobytes()).hexdigest()[:16]}.finished"
        if not mark.exists():
            finish(answer)
            make_private_folder(self._folder)
            write_atomically(mark, b"", private=True)

    def _path(self, run: str, round: int) -> Path:
        return self._folder / f"{run}-{round:08d}.npz"

    def _newest_first(self) -> list[Path]:
        return sorted(self._folder.glob("*-????????.npz"), key=lambda path: (path.stat().st_mtime_ns, path))[::-1]

    def _prune(self, saved: Checkpoint) -> None:
        with suppress(OSError, ValueError):
            paths = self._newest_first()
            runs = list(dict.fromkeys([saved.run, *(path.name.partition("-")[0] for path in paths)]))
            rounds = [int(path.stem[-8:]) for path in paths if path.name.startswith(f"{saved.run}-")]
            stale = [path for path in paths if path.name.partition("-")[0] in runs[limits.CHECKPOINTED_RUNS :]]
            beside = [*self._folder.glob("*.trace"), *self._folder.glob("*.finished")]
            stale += [path for path in beside if path.name.partition(".")[0] not in runs[: limits.CHECKPOINTED_RUNS]]
            for path in stale + [self._path(saved.run, round) for round in outdated(rounds, saved.round)]:
                path.unlink(missing_ok=True)

    def _read(self, path: Path) -> Checkpoint | None:
        try:
            with path.open("rb") as file, np.load(file) as archive:
                (version, round) = archive["header"].tolist()
                run = str(archive["run"])
                *parts, x, y = np.split(archive["values"], np.cumsum(archive["sizes"])[:-1])
            if version != FORMAT or path != self._path(run, round):
                raise ValueError(f"it has format {version} and is for round {round} of run {run}")
        except Exception as error:  # Damage can surface as almost anything in the zip and array readers.
            log.warning("The checkpoint %s is damaged and will not be used: %s.", path, error)
            return None
        return Checkpoint(run, round, parts[: len(parts) // 2], parts[len(parts) // 2 :], x, y)
