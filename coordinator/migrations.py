"""Bringing an older runs.sqlite up to the present format."""

import json
import sqlite3
from contextlib import suppress
from typing import Any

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
    if version <= 3:
        # Later formats have the same tables, but may hold runs and snapshots that an older abnet would take for damage.
        db.execute("PRAGMA user_version = 4")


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
