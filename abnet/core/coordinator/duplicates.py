"""Telling a restarted agent from a second copy that runs beside the first."""

from collections import deque
from dataclasses import dataclass, field
from typing import Literal

from abnet.core.protocol.messages import Report

Standing = Literal["holder", "undecided", "duplicate"]
_PROOF = 3
"""A process is surely alive if this many of its reports arrive after another's first. One might merely be late."""
_REMEMBERED = 16


@dataclass
class _Process:
    home: str
    started_s: float
    heard_s: float
    reports: int = 0
    seen_since: dict[str, int] = field(default_factory=dict)
    """How many reports each other process had made when this one first reported."""


class DuplicateWatch:
    """Decides which of the processes that report under one agent's name is that agent.

    A newcomer from the same state folder takes over at once, since the folder's lock shows that the other has ended.
    Any other waits until the holder falls silent. If both keep reporting, the one that started later is the duplicate.
    """

    def __init__(self, silent_after_s: float) -> None:
        self._silent_after_s = silent_after_s
        self._processes: dict[str, _Process] = {}
        self._holder = ""
        self._duplicates: deque[str] = deque(maxlen=_REMEMBERED)

    def judge(self, report: Report, now_s: float) -> Standing:
        boot = report.boot
        if boot in self._duplicates:
            return "duplicate"
        is_new = boot not in self._processes
        own = self._note(report, now_s)
        holder = self._processes.get(self._holder, own)
        has_restarted = is_new and own.home == holder.home
        if holder is own or has_restarted or now_s - holder.heard_s > self._silent_after_s:
            self._holder = boot
            return "holder"
        overlap = min(
            own.reports - holder.seen_since.get(boot, 0), holder.reports - own.seen_since.get(self._holder, 0)
        )
        if overlap < _PROOF:
            return "undecided"
        if own.started_s >= holder.started_s:
            self._duplicates.append(boot)
            return "duplicate"
        self._duplicates.append(self._holder)
        self._holder = boot
        return "holder"

    def _note(self, report: Report, now_s: float) -> _Process:
        if report.boot not in self._processes:
            for old in [boot for boot in self._processes if boot != self._holder][:-_REMEMBERED]:
                del self._processes[old]
            counts = {boot: process.reports for boot, process in self._processes.items()}
            self._processes[report.boot] = _Process(report.home, now_s - report.age_s, now_s, seen_since=counts)
        process = self._processes[report.boot]
        process.heard_s = now_s
        process.reports += 1
        return process
