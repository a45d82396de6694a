"""Asking every agent for a check, one check at a time."""

import asyncio
import os
from collections.abc import Callable
from typing import Any

from abnet.base.errors import StorageError
from abnet.core.coordinator.machine import Coordinator
from abnet.core.graphs.graph import Graph
from abnet.core.protocol.check import CheckResult
from abnet.core.protocol.messages import Check, Findings, Report
from abnet.core.settings import RunSettings
from coordinator.findings import Conclusion
from coordinator.news import News
from coordinator.store import Store

_HOLD_S = 20.0
_KEPT = 16
_LOOK_S = 0.1
_TROUBLE_S = 10.0
"""How long to wait for findings that an agent says it cannot deliver."""


class Checks:
    """Hands a check to the agents with their next replies, and gathers their findings."""

    def __init__(
        self,
        machine: Coordinator[Any],
        store: Store,
        news: News,
        now_s: Callable[[], float],
        relay: bool,
        expires: float | None,
    ) -> None:
        self._machine = machine
        self._store = store
        self._news = news
        self._now_s = now_s
        self._relay = relay
        self._expires = expires
        self.current: Check | None = None
        self._findings: dict[str, Findings] = {}
        self._turn = asyncio.Lock()
        self._by_key: dict[tuple[str | None, str, str], asyncio.Task[CheckResult]] = {}

    @property
    def id(self) -> str | None:
        return self.current.id if self.current else None

    def hear(self, name: str, report: Report) -> None:
        if report.findings and report.findings.id == self.id and name not in self._findings:
            self._findings[name] = report.findings
            self._news.tell()

    async def run(self, settings: RunSettings, operator: str | None, key: str | None) -> CheckResult | None:
        """Carry out a check.

        With a key, return None if it takes longer than a proxy might wait; the same request then goes on waiting for
        it.
        """
        graph = self._machine.plan(settings).graph
        if key is None:
            return await self._run(graph, settings, operator)
        named = (operator, key, settings.model_dump_json())
        if named not in self._by_key:
            self._by_key = dict(list(self._by_key.items())[-_KEPT:])
            self._by_key[named] = asyncio.create_task(self._run(graph, settings, operator))
        done, _ = await asyncio.wait([self._by_key[named]], timeout=_HOLD_S)
        return done.pop().result() if done else None

    async def _run(self, graph: Graph, settings: RunSettings, operator: str | None) -> CheckResult:
        async with self._turn:
            self.current = Check(
                id=os.urandom(8).hex(),
                operator=operator,
                operator_key=self._machine.operator_keys.get(operator or ""),
                agents=list(graph.names),
                settings=settings.model_dump(mode="json"),
            )
            self._findings = {}
            started_s = self._now_s()
            self._news.tell()
            try:
                while any(self._may_answer(name, self._now_s() - started_s) for name in graph.names):
                    await self._news.until(lambda: self._findings.keys() >= set(graph.names), _LOOK_S)
            finally:
                self.current = None
                self._news.tell()
            conclusion = Conclusion(self._machine, self._relay, self._findings)
            try:
                self._store.check_writable()
            except StorageError as error:
                conclusion.network_problems.append(f"The coordinator cannot keep its state. {error}")
            return conclusion.result(graph, settings, self._expires)

    def _may_answer(self, name: str, waited_s: float) -> bool:
        """Return whether an agent's findings may still come. One that is up is waited for as long as it stays up."""
        agent = self._machine.agents[name]
        most_s = _TROUBLE_S if agent.trouble else self._machine.compute_deadline_s
        return name not in self._findings and (
            waited_s < agent.down_after_s or (waited_s < most_s and agent.is_up(self._now_s()))
        )
