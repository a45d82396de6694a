"""Whose reports count, and what is odd about those who send them."""

import logging
import time
from collections.abc import Mapping

from abnet.core.coordinator.duplicates import DuplicateWatch, Standing
from abnet.core.coordinator.running import AgentHealth
from abnet.core.protocol.messages import Report
from abnet.web.clocks import clock_notice
from abnet.web.config import COORDINATOR

log = logging.getLogger("abnet.coordinator")
_DUPLICATE_SHOWN_S = 600.0
"""For this long after a duplicate was refused, a check says so."""


class Admission:
    """Keeps a second copy of an agent out, and watches the agents' clocks."""

    def __init__(self, agents: Mapping[str, AgentHealth]) -> None:
        self._duplicates = {name: DuplicateWatch(agent.down_after_s) for name, agent in agents.items()}
        self._refused: dict[str, tuple[float, str]] = {}
        self._clocks: dict[str, str | None] = {}

    def judge(self, name: str, report: Report, source: str) -> Standing:
        standing = self._duplicates[name].judge(report, time.monotonic())
        if standing == "duplicate":
            notice = f"A second copy of agent {name} was running, at {source}. That twin is refused; the first goes on."
            log.warning("%s", notice)
            self._refused[name] = (time.monotonic(), notice)
        elif standing == "holder" and report.time:
            clock = clock_notice(f"agent {name}", report.time - time.time(), COORDINATOR)
            if clock and not self._clocks.get(name):
                log.warning("%s", clock)
            self._clocks[name] = clock
        return standing

    def warnings(self) -> list[str]:
        duplicates = [notice for at_s, notice in self._refused.values() if time.monotonic() - at_s < _DUPLICATE_SHOWN_S]
        return [*duplicates, *filter(None, self._clocks.values())]
