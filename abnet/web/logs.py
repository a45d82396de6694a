"""One line for each event, as text or JSON."""

import json
import logging
import sys
from datetime import UTC, datetime
from time import monotonic

from abnet.base.errors import printable

_QUIET_S = 60.0
_SUBJECTS = 20


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service = service
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        level = record.levelname.lower()
        message = record.getMessage()
        stack = self.formatException(record.exc_info) if record.exc_info else ""
        if self._as_json:
            fields = {"time": time, "level": level, "service": self._service, "message": message}
            return json.dumps(fields | ({"stack": stack} if stack else {}))
        lines = [f"{time} {self._service}: {'' if level == 'info' else level + ': '}{message}"]
        return "\n    ".join(map(printable, lines + stack.splitlines()))


def set_up_logs(service: str, form: str, level: str) -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Formatter(service, form == "json"))
    logging.basicConfig(handlers=[handler], level=logging.ERROR, force=True)
    logging.getLogger("abnet").setLevel(level.upper())


class QuietLog:
    """Logs what may happen many times a second: one line a minute for each subject, and for only so many subjects."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._subjects = set[str]()
        self._until_s = 0.0

    def warn(self, subject: str, message: str) -> None:
        if monotonic() >= self._until_s:
            self._subjects = set()
            self._until_s = monotonic() + _QUIET_S
        if subject not in self._subjects and len(self._subjects) < _SUBJECTS:
            self._subjects.add(subject)
            self._log.warning("%s", message)
