"""One line for each event, as text or JSON."""

import json
import logging
import sys
from datetime import UTC, datetime

from abnet.base.errors import printable


class _Formatter(logging.Formatter):
    def __init__(self, service: str, as_json: bool) -> None:
        super().__init__()
        self._service, self._as_json = service, as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="seconds")
        level, message = record.levelname.lower(), record.getMessage()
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
