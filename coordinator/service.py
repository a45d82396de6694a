"""The running coordinator: it gives the state machine its clock, and holds requests until there is news."""

import asyncio
import hashlib
import logging
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait

from prometheus_client import Metric

from abnet.base.errors import ConflictError, NotFoundError, quoted
from abnet.core.coordinator.attempt import NextOrder
from abnet.core.coordinator.machine import Coordinator
from abnet.core.protocol.check import CheckResult
from abnet.core.protocol.messages import Reply, Report
from abnet.core.result import RunResult, RunSummary
from abnet.core.settings import RunSettings
from coordinator.admission import Admission
from coordinator.checks import Checks
from coordinator.config import CoordinatorConfig
from coordinator.news import News
from coordinator.relay import RelayService
from coordinator.status import AgentStatus, EdgeStatus, network_metrics
from coordinator.store import Store

log = logging.getLogger("abnet.coordinator")
_HOLD_S = 0.8
_TICK_S = 0.1
_BATCH_S = 1.0
_PROMPT_S = 0.02
"""Most steps end within this, and are then spared a turn of the event loop."""
_LONGEST_WAIT_S = 55.0
"""nginx gives up after 60 s."""


class CoordinatorService:
    """What the coordinator's routes call."""

    name = "coordinator"

    def __init__(
        self, machine: Coordinator[RunResult], store: Store, config: CoordinatorConfig, expires: float | None
    ) -> None:
        self.machine = machine
        machine.compute = self._compute_aside
        machine.batch_s = _BATCH_S
        self.store = store
        self.expires = expires
        self.admission = Admission(machine.agents)
        self._news = News()
        self._told = 0
        self._clock_s = 0.0
        self._read_s = time.monotonic()
        self._stalled_s = 0.0
        self._rounds = dict.fromkeys(machine.agents, 0)
        self.checks = Checks(machine, store, self._news, self.now_s, config.relay, expires)
        self.relay = RelayService(machine.graph, lambda: (machine.attempt, self.checks.id))
        last = store.summaries(1)
        if last and last[0].status not in ("waiting", "running", "paused"):
            log.info("The last run, %s, ended as %s. %s", last[0].id, last[0].status, last[0].message)
        machine.take_up(store.unfinished(), time.time())
        self.first_run = config.first_run
        self.token_command: str | None = None

    def now_s(self) -> float:
        """Read a clock that stands still while this process is held up, so that its own delays are blamed on nobody."""
        read_s = time.monotonic()
        self._clock_s = self._clock_s + min(read_s - self._read_s, 5 * _TICK_S)
        self._read_s = read_s
        return self._clock_s

    def _compute_aside(self, job: Callable[[], NextOrder], then: Callable[[NextOrder], None]) -> None:
        """Run a step in a thread that is never waited for long, so that the routes are served meanwhile."""
        step: Future[NextOrder] = Future()

        def go_on(_: object = None) -> None:
            then(step.result())
            self._tell()

        threading.Thread(target=lambda: step.set_result(job()), daemon=True).start()
        if wait([step], _PROMPT_S).done:
            go_on()
        else:
            asyncio.wrap_future(step).add_done_callback(go_on)

    def not_ready(self) -> None:
        return None

    async def work(self) -> None:
        """Keep the state machine's clock running, until cancelled."""
        while True:
            self.machine.tick(self.now_s())
            self._stalled_s += _TICK_S * any(run.waiting_for for run in self.machine.runs.values())
            self.relay.forget_ended()
            self._tell()
            await asyncio.sleep(_TICK_S)

    def _tell(self) -> None:
        if self._told != self.machine.version:
            self._told = self.machine.version
            self._news.tell()

    async def exchange(self, name: str, report: Report, source: str) -> Reply:
        """Answer a report.

        An agent with nothing to do is kept waiting for its next order, so that it starts at once.
        """
        standing = self.admission.judge(name, report, source)
        if standing == "duplicate":
            return Reply(boot=report.boot, number=report.number, is_duplicate=True)
        if standing == "undecided":
            await asyncio.sleep(_HOLD_S / 2)
            raise ConflictError(f"Another process has just reported as agent {name}. This one waits for that to end.")
        self.machine.hear(name, report, self.now_s())
        if report.attempt:
            self._rounds[name] = report.round
        self.checks.hear(name, report)
        self._tell()

        def has_news() -> bool:
            reply = self.machine.reply(name, report)
            return reply.order is not None or (reply.attempt, self.checks.id) != (report.attempt, report.checking)

        if not (report.busy or report.trouble):
            await self._news.until(has_news, _HOLD_S)
        reply = self.machine.reply(name, report)
        reply.check = self.checks.current
        reply.time = time.time()
        return reply

    def submit(self, settings: RunSettings, key: str | None, operator: str | None = None) -> RunResult:
        """Queue a run. A request that is repeated with the same key gets the same run."""
        id = hashlib.sha256(key.encode()).hexdigest()[:12] if key else None
        known = (self.machine.runs.get(id) or self.store.result(id)) if id else None
        if known:
            if known.settings.model_dump() != settings.model_dump():
                raise ConflictError("This Idempotency-Key was used for a run with other settings.")
            return known
        return self._told_of(self.machine.submit(settings, time.time(), id, operator))

    async def check(self, settings: RunSettings, operator: str | None, key: str | None) -> CheckResult | None:
        found = await self.checks.run(settings, operator, key)
        return found and found.model_copy(update={"warnings": [*self.admission.warnings(), *found.warnings]})

    def cancel(self, id: str, operator: str | None) -> RunResult:
        return self._told_of(self.machine.cancel(self.find(id), time.time(), operator))

    def resume(self, id: str, operator: str | None, max_rounds: int | None) -> RunResult:
        return self._told_of(self.machine.resume(self.find(id), time.time(), operator, max_rounds))

    async def pause(self, id: str, operator: str | None) -> RunResult:
        """Pause a run, and wait for that unless it is queued behind another."""
        result = self._told_of(self.machine.pause(self.find(id), time.time(), operator))
        is_next = result is next(run for run in self.machine.runs.values() if not run.finished)
        return await self.wait_for(id, _LONGEST_WAIT_S if is_next else 0.0)

    async def step(self, id: str, rounds: int, until: int | None, operator: str | None) -> RunResult:
        result = self.find(id)
        last_round = (result.pause_at or 0) + rounds if until is None else until
        self._told_of(self.machine.step(result, last_round, time.time(), operator))
        return await self.wait_for(id, _LONGEST_WAIT_S)

    def _told_of(self, result: RunResult) -> RunResult:
        self._tell()
        return result

    def find(self, id: str) -> RunResult:
        result = self.machine.runs.get(id) or self.store.result(id)
        if result:
            return result
        raise NotFoundError(f"There is no run {quoted(id)}. GET /v1/runs lists them.")

    async def wait_for(self, id: str, wait_s: float) -> RunResult:
        result = self.find(id)
        await self._news.until(lambda: result.is_at_rest, min(wait_s, _LONGEST_WAIT_S))
        return result

    def summaries(self, limit: int, offset: int) -> list[RunSummary]:
        live = self.machine.runs
        return [RunSummary.of(live[run.id]) if run.id in live else run for run in self.store.summaries(limit, offset)]

    def agents(self) -> list[AgentStatus]:
        """Return each agent's health, and the state of its edges."""
        graph = self.machine.graph
        now_s = self.now_s()
        return [
            AgentStatus(
                name=name,
                url=agent.address or None,
                healthy=agent.is_up(now_s),
                last_heard_s=None if agent.heard_s is None else round(now_s - agent.heard_s, 1),
                round=self._rounds[name],
                out_neighbours=[graph.names[j] for j in graph.receivers[i]],
                edges=[self._edge(name, graph.names[j]) for j in graph.receivers[i]],
            ).with_facts_of(agent.report)
            for i, (name, agent) in enumerate(self.machine.agents.items())
        ]

    def _edge(self, sender: str, receiver: str) -> EdgeStatus:
        link = self.machine.agents[sender].links.get(receiver)
        if link is None:
            return EdgeStatus(
                receiver=receiver, route=self.machine.agents[receiver].route, state="untried", trouble=None
            )
        dropped = next((run.dropped_edges for run in self.machine.runs.values()), [])
        state = "dropped" if (sender, receiver) in dropped else "failing" if link.trouble else "ok"
        return EdgeStatus(receiver=receiver, route=link.route, state=state, trouble=link.trouble or link.detour)

    def metrics(self) -> Iterable[Metric]:
        return network_metrics(
            self.machine.runs.values(), self.store, self.agents(), self._stalled_s, self.relay.held_bytes
        )
