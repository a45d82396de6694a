"""The running coordinator: it gives the state machine its clock, and holds requests until there is news."""

import asyncio
import hashlib
import logging
import os
import time
from collections.abc import Callable, Iterable
from contextlib import suppress

from prometheus_client import Metric

from abnet.base.errors import ConflictError, NotFoundError, quoted
from abnet.coordinator.machine import Coordinator
from abnet.protocol.messages import Check, Findings, Reply, Report
from abnet.results.check import CheckResult
from abnet.results.result import Result, RunSummary
from abnet.study.settings import Settings
from coordinator.checks import conclude
from coordinator.status import AgentStatus, network_metrics
from coordinator.store import Store

log = logging.getLogger("abnet.coordinator")
_HOLD_S = 0.8
_TICK_S = 0.1


class CoordinatorService:
    name = "coordinator"

    def __init__(self, machine: Coordinator, store: Store, first_run: Settings | None) -> None:
        self.machine, self.store = machine, store
        self._news = asyncio.Event()
        self._told = 0
        self._clock_s, self._read_s = 0.0, time.monotonic()
        self._stalled_s = 0.0
        self._rounds = dict.fromkeys(machine.agents, 0)
        self._check: Check | None = None
        self._findings: dict[str, Findings] = {}
        self._one_check = asyncio.Lock()
        last = store.summaries(1)
        if last and last[0].status not in ("waiting", "running"):
            log.info("The last run, %s, ended as %s. %s", last[0].id, last[0].status, last[0].message)
        machine.take_up(store.unfinished())
        if first_run and not last:
            self.submit(first_run, None)

    def now_s(self) -> float:
        """A clock that stands still while this process is held up, so that its own delays are blamed on nobody."""
        read_s = time.monotonic()
        self._clock_s, self._read_s = self._clock_s + min(read_s - self._read_s, 5 * _TICK_S), read_s
        return self._clock_s

    def not_ready(self) -> None:
        return None

    async def work(self) -> None:
        while True:
            self.machine.tick(self.now_s())
            self._stalled_s += _TICK_S * any(run.waiting_for for run in self.machine.runs.values())
            self._tell()
            await asyncio.sleep(_TICK_S)

    def _tell(self, always: bool = False) -> None:
        if always or self._told != self.machine.version:
            self._told = self.machine.version
            self._news.set()
            self._news = asyncio.Event()

    async def _until(self, condition: Callable[[], bool], timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    await self._news.wait()

    async def exchange(self, name: str, report: Report) -> Reply:
        """An agent with nothing to do is kept waiting for its next order, so that it starts at once."""
        self.machine.hear(name, report, self.now_s())
        if report.attempt:
            self._rounds[name] = report.round
        found = self._check and report.findings and report.findings.id == self._check.id and name not in self._findings
        if found and report.findings:
            self._findings[name] = report.findings
        self._tell(always=bool(found))

        def has_news() -> bool:
            reply = self.machine.reply(name, report)
            checking = self._check.id if self._check else None
            return reply.order is not None or (reply.attempt, checking) != (report.attempt, report.checking)

        if not report.busy:
            await self._until(has_news, _HOLD_S)
        reply = self.machine.reply(name, report)
        reply.check = self._check
        return reply

    def submit(self, settings: Settings, key: str | None, operator: str | None = None) -> Result:
        """A request that is repeated with the same key gets the same run."""
        id = hashlib.sha256(key.encode()).hexdigest()[:12] if key else None
        if id and (known := self.machine.runs.get(id) or self.store.result(id)):
            if known.settings.model_dump() != settings.model_dump():
                raise ConflictError("This Idempotency-Key was used for a run with other settings.")
            return known
        return self._told_of(self.machine.submit(settings, time.time(), id, operator))

    def cancel(self, id: str) -> Result:
        return self._told_of(self.machine.cancel(self.find(id)))

    def resume(self, id: str) -> Result:
        return self._told_of(self.machine.resume(self.find(id)))

    def _told_of(self, result: Result) -> Result:
        self._tell()
        return result

    def find(self, id: str) -> Result:
        if result := self.machine.runs.get(id) or self.store.result(id):
            return result
        raise NotFoundError(f"There is no run {quoted(id)}. GET /v1/runs lists them.")

    async def wait_for(self, id: str, wait_s: float) -> Result:
        result = self.find(id)
        await self._until(lambda: result.finished, wait_s)
        return result

    def summaries(self, limit: int, offset: int) -> list[RunSummary]:
        live = self.machine.runs
        return [RunSummary.of(live[run.id]) if run.id in live else run for run in self.store.summaries(limit, offset)]

    def agents(self) -> list[AgentStatus]:
        graph, now_s = self.machine.graph, self.now_s()
        return [
            AgentStatus(
                name=name,
                url=agent.address,
                healthy=agent.is_up(now_s),
                last_heard_s=None if agent.heard_s is None else round(now_s - agent.heard_s, 1),
                round=self._rounds[name],
                out_neighbours=[graph.names[j] for j in graph.receivers[i]],
            )
            for i, (name, agent) in enumerate(self.machine.agents.items())
        ]

    async def check(self, settings: Settings, operator: str | None) -> CheckResult:
        """Wait for every agent that is up, for as long as it stays up."""
        graph, agents = self.machine.plan(settings).graph, self.machine.agents
        async with self._one_check:
            self._check, self._findings = Check(id=os.urandom(8).hex(), operator=operator, settings=settings), {}
            started_s = self.now_s()
            self._tell(always=True)
            try:
                while (missing := [name for name in graph.names if name not in self._findings]) and (
                    (waited_s := self.now_s() - started_s) < agents[missing[0]].down_after_s
                    or (
                        waited_s < self.machine.compute_deadline_s
                        and any(agents[n].is_up(self.now_s()) for n in missing)
                    )
                ):
                    await self._until(lambda: self._findings.keys() >= set(graph.names), _TICK_S)
                return conclude(self.machine, graph, settings, self._findings)
            finally:
                self._check = None
                self._tell(always=True)

    def metrics(self) -> Iterable[Metric]:
        return network_metrics(self.machine.runs.values(), self.store, self.agents(), self._stalled_s)
