"""Messages and progress, on standard error."""

import shutil
import sys
import time
from typing import TYPE_CHECKING

from abnet.base.errors import printable

if TYPE_CHECKING:
    from pydantic import BaseModel

    from abnet.core.result import RunResult

_CLEAR_LINE = "\r\x1b[K"
_REMIND_S = 15.0


def say(text: str) -> None:
    """Print a message on standard error, over any line of progress."""
    start = _CLEAR_LINE if sys.stderr.isatty() else ""
    print(start + "\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def as_json(record: "BaseModel") -> str:
    """Return the record as JSON in ASCII alone, which is valid whatever encoding the locale gives standard output."""
    return record.model_dump_json(indent=2, ensure_ascii=True)


def as_utc(seconds: float | None) -> str:
    return "-" if seconds is None else time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(seconds))


class Progress:
    """A line that is redrawn on a terminal or in a notebook. Elsewhere only warnings and long waits are written."""

    def __init__(self, with_warnings: bool = True) -> None:
        self._with_warnings = with_warnings
        self._warned = set[str]()
        self._next_reminder_s = time.monotonic() + 3.0

    def show(self, run: "RunResult") -> None:
        """Print the run's new warnings, and where it stands."""
        for warning in run.warnings if self._with_warnings else ():
            if warning not in self._warned:
                self._warned.add(warning)
                say(f"warning: {warning}")
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            self._redraw(run)
            return
        is_held_up = run.waiting_for or run.status == "paused" or (run.status == "waiting" and not run.seconds)
        news = run.message if is_held_up else run.stage
        if news and not run.finished and time.monotonic() >= self._next_reminder_s:
            self._next_reminder_s = time.monotonic() + _REMIND_S
            say(news)

    def _redraw(self, run: "RunResult") -> None:
        error = "" if run.accuracy is None else f"  error {run.accuracy:.1e}"
        reason = run.message if run.waiting_for or run.status in ("waiting", "paused") else ""
        line = printable(f"{run.stage or f'round {run.rounds}{error}'}  {run.seconds:.1f} s  {reason}")
        visible = "" if run.finished else line[: shutil.get_terminal_size().columns - 1]
        start = _CLEAR_LINE if sys.stderr.isatty() else "\r" + " " * 79 + "\r"
        print(start + visible, end="", file=sys.stderr, flush=True)
