"""Runs, results, snapshots, residuals and traces in SQLite. `PRAGMA user_version` is the format version."""

import json
import logging
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError
from pydantic_core import to_json

from abnet.base import limits
from abnet.base.arrays import Array, pack, unpack
from abnet.base.errors import InputError, StorageError
from abnet.base.files import check_writable
from abnet.core.result import RESUMABLE, SERIES, RunResult, RunSummary
from abnet.core.solver.progress_log import Snapshot, TracedRound

log = logging.getLogger("abnet.store")
FORMAT = 5
_TRACES = """
CREATE TABLE IF NOT EXISTS traces (run TEXT REFERENCES runs (id) ON DELETE CASCADE, round INTEGER, float64s BLOB,
                                   sent TEXT, PRIMARY KEY (run, round))"""
_SCHEMA = f"""
BEGIN;
CREATE TABLE runs (number INTEGER PRIMARY KEY, id TEXT UNIQUE, finished INTEGER, summary TEXT, result TEXT);
CREATE TABLE snapshots (run TEXT REFERENCES runs (id) ON DELETE CASCADE, round INTEGER, snapshot TEXT,
                        PRIMARY KEY (run, round));
CREATE TABLE residuals (run TEXT REFERENCES runs (id) ON DELETE CASCADE, last_round INTEGER, float64s BLOB,
                        PRIMARY KEY (run, last_round));
{_TRACES};
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class Store:
    """The coordinator's progress log, on disk."""

    def __init__(self, path: Path, keep_runs: int, result: type[RunResult] = RunResult) -> None:
        self._result = result
        self._path = path
        self._keep_runs = keep_runs
        self._lock = threading.RLock()  # A run's steps write from another thread than the routes'.
        with self._errors():
            self._db = sqlite3.connect(path, check_same_thread=False)
            (version,) = self._db.execute("PRAGMA user_version").fetchone()
            if version > FORMAT:
                raise InputError(f"{path} has format {version}, from a newer abnet. Upgrade to use it.")
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -512")
            if not version:
                self._db.executescript(_SCHEMA)
            else:
                migrate(self._db, version)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        """Hold the database for the block, and explain whatever goes wrong with it."""
        try:
            with self._lock:
                yield
        except sqlite3.OperationalError as error:
            is_denied = error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN"))
            advice = "make it and its folder writable" if is_denied else "check the disk's space"
            raise StorageError(f"Cannot use {self._path}: {error}. What it held is whole; {advice}.") from None
        except (sqlite3.DatabaseError, ValidationError) as error:
            problem = error if isinstance(error, sqlite3.Error) else "a record cannot be read"
            raise StorageError(f"{self._path} is damaged: {problem}. Restore it, or move it away.") from None

    def check_writable(self) -> None:
        with self._errors():
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
        check_writable(self._path.parent)

    def _upsert(self, result: RunResult) -> None:
        self._db.execute(
            "INSERT INTO runs (id, finished, summary, result) VALUES (?1, ?2, ?3, ?4) "
            "ON CONFLICT (id) DO UPDATE SET finished = ?2, summary = ?3, result = ?4",
            [result.id, result.finished, RunSummary.of(result).model_dump_json(), result.model_dump_json()],
        )

    def save(self, result: RunResult) -> None:
        """Save a run, and forget its snapshots if it cannot be resumed. The oldest finished runs make room."""
        with self._errors(), self._db:
            self._upsert(result)
            if result.finished and result.status not in RESUMABLE:
                self._db.execute("DELETE FROM snapshots WHERE run = ?", [result.id])
            newest = "SELECT max(number) FROM runs"
            self._db.execute(f"DELETE FROM runs WHERE finished AND number <= ({newest}) - ?", [self._keep_runs])

    def record(self, result: RunResult, snapshot: Snapshot | None, residuals: Array) -> None:
        """Save a run, a snapshot of its round and any new residuals, in one transaction."""
        run = result.id
        round = snapshot.round if snapshot else result.rounds
        execute = self._db.execute
        with self._errors(), self._db:
            execute("DELETE FROM residuals WHERE run = ? AND last_round > ?", [run, round - len(residuals)])
            if len(residuals):
                execute(
                    "INSERT OR REPLACE INTO residuals VALUES (?, ?, ?)", [run, round, residuals.astype("<f8").tobytes()]
                )
            if result.finished:  # `save` comes next. After a crash before that, the last snapshot leads here again.
                return
            self._upsert(result)
            kept = "SELECT round FROM snapshots WHERE run = ?1 AND round < ?2 ORDER BY round DESC LIMIT ?3"
            execute(
                f"DELETE FROM snapshots WHERE run = ?1 AND round NOT IN ({kept})", [run, round, limits.CHECKPOINTS - 1]
            )
            if snapshot:
                execute("INSERT INTO snapshots VALUES (?, ?, ?)", [run, round, pack(snapshot, exclude_none=False)])

    def add_to_trace(self, run: str, rounds: Sequence[TracedRound]) -> None:
        rows = [(run, round, iterates.astype("<f8").tobytes(), to_json(sent)) for round, iterates, sent in rounds]
        with self._errors(), self._db:
            self._db.execute("DELETE FROM traces WHERE run = ? AND round >= ?", [run, rounds[0].round])
            self._db.executemany("INSERT INTO traces VALUES (?, ?, ?, ?)", rows)

    def sent(self, run: str, round: int) -> bytes | None:
        """Return each agent's messages in one round of a trace, as JSON."""
        with self._errors():
            row = self._db.execute("SELECT sent FROM traces WHERE run = ? AND round = ?", [run, round]).fetchone()
        return row[0] if row else None

    def trace(self, run: str, first_round: int) -> tuple[list[int], Array]:
        query = "SELECT round, float64s FROM traces WHERE run = ? AND round >= ? ORDER BY round"
        with self._errors():
            rows = self._db.execute(query, [run, first_round]).fetchall()
        return [round for round, _ in rows], np.frombuffer(b"".join(blob for _, blob in rows), "<f8")

    def snapshots(self, run: str) -> list[Snapshot]:
        """Return a run's snapshots that are not damaged."""
        snapshots = []
        with self._errors():
            for round, stored in self._db.execute("SELECT round, snapshot FROM snapshots WHERE run = ?", [run]):
                try:
                    snapshots.append(unpack(Snapshot, stored.encode() if isinstance(stored, str) else stored))
                except ValidationError:
                    log.warning("The snapshot of run %s at round %s is damaged and will not be used.", run, round)
        return snapshots

    def result(self, run: str) -> RunResult | None:
        with self._errors():
            row = self._db.execute("SELECT result FROM runs WHERE id = ?", [run]).fetchone()
            return self._result.model_validate_json(row[0]) if row else None

    def unfinished(self) -> list[RunResult]:
        with self._errors():
            rows = self._db.execute("SELECT result FROM runs WHERE NOT finished ORDER BY number")
            return [self._result.model_validate_json(text) for (text,) in rows]

    def summaries(self, limit: int, offset: int = 0) -> list[RunSummary]:
        with self._errors():
            rows = self._db.execute("SELECT summary FROM runs ORDER BY number DESC LIMIT ? OFFSET ?", [limit, offset])
            return [RunSummary.model_validate_json(text) for (text,) in rows]

    def residuals(self, run: str, points: int | None = None) -> Array:
        """Return rows of a round and its residuals.

        With `points`, about that many are returned, evenly spaced and with the last.
        """
        with self._errors():
            (last,) = self._db.execute("SELECT max(last_round) FROM residuals WHERE run = ?", [run]).fetchone()
            stride = (last or 0) // points + 1 if points else 1
            parts = [np.empty((0, 1 + len(SERIES)))]
            query = "SELECT last_round, float64s FROM residuals WHERE run = ? ORDER BY last_round"
            for end, blob in self._db.execute(query, [run]):
                values = np.frombuffer(blob, "<f8").reshape(-1, len(SERIES))
                rounds = np.arange(end + 1 - len(values), end + 1)
                parts.append(np.column_stack([rounds, values])[(rounds % stride == 0) | (rounds == last)])
        return np.concatenate(parts)


_RULES = {
    "step": {"tuning": "tuning", "ranges": "ranges", "damping": "caution", "successes": "calm"}
    | {"successes_needed": "calm_needed"},
    "stability": {name: name for name in ("first_level", "best_level", "best_round", "travelled")}
    | {"good_point": "anchor_point"},
    "curvature": {name: name for name in ("factor", "newton", "settled")},
    "accuracy": {name: name for name in ("point", "gradient", "stiffness", "floor", "error")},
}
"""For each rule of the steering, its fields and their names in format 1."""


def migrate(db: sqlite3.Connection, version: int) -> None:
    if version == 1:
        _from_format_1(db)
    if version < FORMAT:  # Format 4 added the traces, and 5 only fields that an older abnet would drop or refuse.
        db.execute(_TRACES)
        db.execute(f"PRAGMA user_version = {FORMAT}")


def _from_format_1(db: sqlite3.Connection) -> None:
    """Migrate to format 2 in one transaction, so that a crash leaves the old format whole."""
    with db:
        db.execute("BEGIN")
        for row, text in db.execute("SELECT rowid, snapshot FROM snapshots").fetchall():
            with suppress(ValueError, KeyError, TypeError):  # A damaged snapshot stays so, and is never used.
                db.execute("UPDATE snapshots SET snapshot = ? WHERE rowid = ?", [_snapshot(json.loads(text)), row])
        db.execute("PRAGMA user_version = 2")


def _snapshot(old: dict[str, Any]) -> str:
    flat = old["course"]
    state = {name: flat[name] for name in ("round", "until", "finite", "residual")}
    state |= {"last_good": {"drop": "save", "return": "restore"}.get(flat["anchor"]), "wants_spectrum": flat["weigh"]}
    state |= {rule: {new: flat[was] for new, was in fields.items()} for rule, fields in _RULES.items()}
    return json.dumps({"fingerprints": old["fingerprints"], "state": state})
