"""The running agent: it reports to the coordinator, takes frames, and answers checks."""

import asyncio
import logging
import warnings
from collections.abc import Iterable
from contextlib import suppress

from prometheus_client import Metric

from abnet.agent.machine import Agent
from abnet.agent.resources import Resources
from abnet.base.errors import NetworkError
from abnet.base.records import Array
from abnet.protocol.checkpoints import Checkpoint
from abnet.protocol.messages import Check, Findings, NetworkView, Reply, Report, heartbeat_s
from abnet.study.profile import Profile
from node_service.dialer import Dialer
from node_service.driver import Counts, Driver
from node_service.link import EdgeCounts
from node_service.state import State, Weights, agent_metrics
from node_service.worker import Worker

log = logging.getLogger("abnet.agent")


class Node:
    def __init__(self, own: Resources, dialer: Dialer, last: Checkpoint | None, urls: dict[str, str]) -> None:
        self.name, self.agent = own.name, Agent(own)
        self.driver: Driver | None = None
        self._residuals: list[float] = []
        self._dialer = dialer
        self._view = NetworkView(identities=dict(own.identities), senders=sorted(own.senders), receivers=urls)
        self._counts = Counts({name: EdgeCounts() for name in sorted(own.receivers)})
        self._news = asyncio.Event()
        self._trouble: str | None = "It has not reached the coordinator yet."
        self._check: tuple[str, asyncio.Task[Findings]] | None = None
        self._state = State.model_validate(
            {"name": own.name, "in_neighbours": sorted(own.senders), "out_neighbours": sorted(own.receivers)}
        )
        if last:
            self._show(last.run, last.round, last.x, last.y)

    def not_ready(self) -> str | None:
        return self._trouble and "It is not in touch with the coordinator."

    def state(self) -> State:
        if self.driver and (rounds := self.driver.attempt.rounds) and (shown := self.driver.attempt.shown()):
            opening = self.driver.attempt.opening
            self._show(opening.run, *shown)
            self._state.weights = Weights(a=opening.place.a, b=opening.place.b)
            self._residuals = rounds.residuals.latest
        return self._state

    def _show(self, run: str, round: int, x: Array, y: Array) -> None:
        self._state.run, self._state.round, self._state.x, self._state.y = run, round, x.tolist(), y.tolist()

    async def work(self) -> None:
        # Overflow is expected of a step that is too large, and the protocol looks for it itself.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="abnet|numpy")
        failures = 0
        try:
            while True:
                self._news.clear()
                try:
                    self._follow(await self._dialer.report(self._report()))
                except NetworkError as error:
                    failures += 1
                    if failures > 5 and self._trouble != str(error):
                        log.warning("No answer from the coordinator. %s Trying again.", error)
                        self._trouble = str(error)
                    await asyncio.sleep(min(0.02 * 2 ** min(failures - 1, 6), 0.5))
                    continue
                failures, self._trouble = 0, None
                if self._is_busy():
                    agents = self.driver.attempt.opening.place.agents if self.driver else 1
                    with suppress(TimeoutError):
                        async with asyncio.timeout(heartbeat_s(agents)):
                            await self._news.wait()
        finally:
            if self.driver:
                self.driver.close()

    def _is_busy(self) -> bool:
        attempt = self.agent.attempt
        checking = self._check is not None and not self._check[1].done()
        return checking or (attempt is not None and not (attempt.answer or attempt.failure))

    def _report(self) -> Report:
        report = self.agent.report()
        if self.driver:
            report.link_trouble = {name: link.trouble for name, link in self.driver.links.items() if link.trouble}
        if self._check:
            report.checking, task = self._check
            report.findings = task.result() if task.done() else None
            report.busy |= not task.done()
        return report

    def _follow(self, reply: Reply) -> None:
        self.agent.instruct(reply)
        attempt = self.agent.attempt
        if self.driver and self.driver.attempt is not attempt:
            self.state()
            self.driver.close()
            self.driver = None
        if attempt:
            self.driver = self.driver or Driver(attempt, self._dialer, self._counts, self._news.set)
            self.driver.pump()
        if reply.check is None:
            self._check = None
        elif self._check is None or self._check[0] != reply.check.id:
            self._check = reply.check.id, asyncio.create_task(self._examine(reply.check))
            self._check[1].add_done_callback(lambda _: self._news.set())

    async def _examine(self, check: Check) -> Findings:
        site, receivers = self.agent.own.site, sorted(self.agent.own.receivers)

        def describe() -> Profile:
            try:
                return site.open(check.settings, self.name, "A check", check.operator).profile
            except Exception as error:
                return Profile(kind="unreadable", problems=[site.public(error)])

        profile: asyncio.Future[Profile] = asyncio.Future()
        worker = Worker()
        worker.submit(describe, profile.set_result)
        worker.close()
        links = await asyncio.gather(*map(self._dialer.try_link, receivers))
        return Findings(
            id=check.id, profile=await profile, links=dict(zip(receivers, links, strict=True)), view=self._view
        )

    def metrics(self) -> Iterable[Metric]:
        return agent_metrics(self.state().round, self._residuals, self._counts)
