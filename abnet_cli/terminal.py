"""Messages and progress, on standard error."""

import shutil
import sys
import time
from typing import TYPE_CHECKING

from abnet.base.errors import printable

if TYPE_CHECKING:
    from pydantic import BaseModel

    from abnet.results.result import Result

_CLEAR_LINE = "\r\x1b[K"
_REMIND_S = 15.0


def say(text: str) -> None:
    print(_CLEAR_LINE * sys.stderr.isatty() + "\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def as_json(record: "BaseModel") -> str:
    """In ASCII alone, which is valid JSON whatever encoding the locale gives standard output."""
    return record.model_dump_json(indent=2, ensure_ascii=True)


class Progress:
    """A line that is redrawn on a terminal. Elsewhere only warnings and long waits are written."""

    def __init__(self) -> None:
        self._warned: set[str] = set()
        self._next_reminder_s = time.monotonic() + 3.0

    def show(self, run: "Result") -> None:
        for warning in run.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                say(f"warning: {warning}")
        held_up = bool(run.waiting_for) or run.status == "waiting"
        if sys.stderr.isatty():
            error = "" if run.accuracy is None else f"  error {run.accuracy:.1e}"
            line = printable(f"round {run.rounds}{error}  {run.seconds:.1f} s  {run.message * held_up}")
            visible = "" if run.finished else line[: shutil.get_terminal_size().columns - 1]
            print(_CLEAR_LINE + visible, end="", file=sys.stderr, flush=True)
        elif (
            held_up
            and (run.waiting_for or not run.seconds)
            and not run.finished
            and time.monotonic() >= self._next_reminder_s
        ):
            self._next_reminder_s = time.monotonic() + _REMIND_S
            say(run.message)
