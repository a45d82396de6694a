"""A site's record of every request. It holds names and counts, and never a cell's value.

The file has one JSON object to a line, and only ever grows. A line with a `time` opens an entry, and a later line with
the same `entry` updates its count of totals or its decision, names the site that led, or says when a rule stopped it.
"""

import json
import os
import threading
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import model_validator

from abnet.base.errors import InputError, StorageError
from abnet.base.files import append_line
from abnet.base.records import Record

FORMAT = 3
AUDIT_FILE = "audit.jsonl"


class AuditEntry(Record):
    """One request at one site, and what became of it."""

    time: float
    run: str | None
    """None for a check."""
    operator: str | None
    analysis: str
    settings: dict[str, Any]
    sites: list[str]
    columns: list[str]
    rows: int | None
    decision: Literal["allowed", "refused"]
    rule: str | None = None
    """The rule that refused or stopped it. None if the cause was not a rule but the data or the configuration."""
    totals: int = 0
    stopped: float | None = None
    """When a rule stopped it, after it had been allowed."""
    lead: str | None = None
    """The site that picked the points and saw the totals, if the trees were used. Formats 1 and 2 did not say."""

    @model_validator(mode="after")
    def _allowed_if_it_released(self) -> Self:
        """Migrate format 1, which called a run refused when it was stopped, and did not note when."""
        if self.totals:
            self.decision = "allowed"
        return self


class AuditLog:
    """Writes and reads the record. A write returns only once it is on the disk, and else raises StorageError."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._lock = threading.Lock()  # A check may write while a run does.

    def add(self, entry: AuditEntry) -> str:
        """Open an entry, and return the name by which it is updated."""
        name = os.urandom(6).hex()
        self.update(name, format=FORMAT, **entry.model_dump())
        return name

    def update(self, entry: str, **fields: Any) -> None:
        try:
            with self._lock:
                append_line(self.path, json.dumps({"entry": entry, **fields}).encode())
        except StorageError as error:
            raise StorageError(f"It releases nothing, as it cannot keep its audit record. {error}") from None

    def read(self) -> tuple[list[AuditEntry], list[int]]:
        """Return the entries, oldest first, and the numbers of any lines that are damaged."""
        entries: dict[str, AuditEntry] = {}
        damaged = []
        with self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                try:
                    fields = json.loads(line)
                    name = fields["entry"]
                    if fields.get("format", FORMAT) > FORMAT:
                        raise InputError(f"{self.path} is from a newer abnet. Upgrade to read it.")
                    earlier = entries[name].model_dump() if name in entries else {}
                    entries[name] = AuditEntry.model_validate(earlier | fields)
                except (ValueError, KeyError, TypeError):
                    damaged.append(number)
        return list(entries.values()), damaged
