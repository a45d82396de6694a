"""The running agent: it reports to the coordinator, takes frames, and answers checks."""

import asyncio
import logging
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from time import monotonic

from prometheus_client import Metric

from abnet.base.errors import InputError, NetworkError, NotFoundError
from abnet.core.agent.machine import Agent
from abnet.core.agent.opening import Resources
from abnet.core.own_site import ObjectiveSite
from abnet.core.protocol.checkpoints import RoundState
from abnet.core.protocol.messages import EdgeState, Reply, Report, heartbeat_s
from abnet.web.clocks import clock_notice
from abnet.web.config import COORDINATOR
from abnet.web.logs import QuietLog
from node_service.checkpoint_files import CheckpointFiles
from node_service.dialer import BodyRefusedError, Dialer, NoConnectionError
from node_service.examination import Examination
from node_service.link import EdgeCounts
from node_service.rounds import Counts, Driver
from node_service.state import State, Weights, agent_metrics

log = logging.getLogger("abnet.agent")
_QUIET_FAILURES = 5
"""This many reports in a row may fail before that counts as trouble. They take under a second."""
_START_UP_S = 300.0
"""Services start in any order, and slowly on a busy machine. So for this long an agent merely waits for the first
sign of the coordinator."""


class AgentService:
    """Gives the agent's state machine its sockets, clock and files."""

    def __init__(
        self, own: Resources, dialer: Dialer, checkpoints: CheckpointFiles, expires: float | None, home: str
    ) -> None:
        self._home = home
        self.name = own.name
        self.agent = Agent(own)
        self.expires = expires
        self.driver: Driver | None = None
        self.awaited_file: Path | None = None
        """Its data, if it may start without that."""
        self._residuals: list[float] = []
        self._dialer = dialer
        self._checkpoints = checkpoints
        self._counts = Counts({name: EdgeCounts() for name in sorted(own.receivers)})
        self._links: dict[str, EdgeState] = {}
        self._news = asyncio.Event()
        self._failures = QuietLog(log)
        self._trouble: str | None = "It has not reached the coordinator yet."
        self._examination: Examination | None = None
        self._started_s = monotonic()
        self._has_been_in_touch = False
        self._has_wrong_clock = False
        self._spent_ms: tuple[int, int] | None = None
        self._state = State.model_validate(
            {"name": own.name, "in_neighbours": sorted(own.senders), "out_neighbours": sorted(own.receivers)}
        )
        last = checkpoints.latest()
        if last:
            self._show(last.run, RoundState(round=last.round, x=last.x.tolist(), y=last.y.tolist()))

    def not_ready(self) -> str | None:
        if self.awaited_file and not self.awaited_file.exists():
            return "Its data file is not there."
        return self._trouble and "It is not in touch with the coordinator."

    def state(self) -> State:
        """Return what the agent shows its owner, brought up to date if a run is under way."""
        if self.driver is None:
            return self._state
        attempt = self.driver.attempt
        shown = attempt.shown()
        if shown:
            self._show(attempt.opening.run, shown)
            weights = attempt.rounds.weights if attempt.rounds else attempt.opening.place.weights[0]
            self._state.weights = Weights(a=weights.a, b=weights.b)
            self._residuals = attempt.rounds.residuals.latest[-1:].ravel().tolist() if attempt.rounds else []
        return self._state

    async def state_at(self, round: int) -> State:
        """Return an earlier round of the present or last run."""
        state = self.state()
        if state.run is None:
            raise NotFoundError("This agent has had no run yet.")
        if round > state.round:
            raise NotFoundError(f"Run {state.run} has got only to round {state.round}.")
        return state.at(await asyncio.to_thread(self._checkpoints.traced, state.run, round))

    def _show(self, run: str, shown: RoundState) -> None:
        self._state = self._state.at(shown)
        self._state.run = run

    def pump(self) -> None:
        if self.driver:
            self.driver.pump()

    async def work(self) -> None:
        """Report to the coordinator and follow its replies, until cancelled."""
        # Overflow is expected of a step that is too large, and the protocol looks for it itself.
        warnings.filterwarnings("ignore", category=RuntimeWarning, module="abnet|numpy")
        failures = 0
        trouble = None
        try:
            while True:
                self._news.clear()
                report = self._report(trouble)
                try:
                    self._follow(await self._dialer.report(report))
                except NetworkError as error:
                    failures += 1
                    self._note_failure(report, error, failures)
                    # The report's size may be the cause, so a small one that says so comes between the tries.
                    trouble = str(error) if failures > 1 else None
                    await asyncio.sleep(min(0.02 * 2 ** min(failures - 1, 6), 0.5))
                    continue
                failures = failures if trouble else 0
                trouble = None
                self._trouble = None
                self._has_been_in_touch = True
                if self._is_busy():
                    agents = self.driver.attempt.opening.place.agents if self.driver else 1
                    with suppress(TimeoutError):
                        async with asyncio.timeout(heartbeat_s(agents)):
                            await self._news.wait()
        finally:
            if self.driver:
                self.driver.close()
            if self._examination:
                self._examination.close()

    def _note_failure(self, report: Report, error: NetworkError, failures: int) -> None:
        if isinstance(error, BodyRefusedError) and report.answer and self.driver:
            self.driver.refuse(NetworkError(f"Its answer cannot be delivered. {error}"))
        if failures <= _QUIET_FAILURES:
            return
        self._trouble = str(error)
        is_starting = not self._has_been_in_touch and monotonic() < self._started_s + _START_UP_S
        if not (is_starting and isinstance(error, NoConnectionError)):
            self._failures.warn(str(error), f"A report did not get through. {error} Trying again.")
        elif failures == _QUIET_FAILURES + 1:
            log.info("Waiting for the coordinator at %s to start.", self._dialer.config.coordinator)

    def _is_busy(self) -> bool:
        attempt = self.agent.attempt
        checking = self._examination is not None and not self._examination.findings.done()
        return checking or (attempt is not None and not (attempt.answer or attempt.failure))

    def _report(self, trouble: str | None) -> Report:
        report = self.agent.report(trouble)
        report.home = self._home
        report.age_s = monotonic() - self._started_s
        report.time = time.time()
        report.holds_table = not isinstance(self.agent.own.site, ObjectiveSite)
        self._spent_ms = self.driver.spent_ms if self.driver else self._spent_ms
        report.spent_ms = self._spent_ms
        examination = self._examination
        if examination:
            report.checking = examination.id
            is_done = examination.findings.done()
            report.busy |= not is_done
            if is_done:
                self._links |= examination.findings.result().links
                report.findings = None if trouble else examination.findings.result()
        report.links = self._edges()
        return report

    def _edges(self) -> dict[str, EdgeState]:
        """Return the state of each edge, as a run or a check last found it."""
        self._links |= {name: link.state for name, link in self.driver.links.items()} if self.driver else {}
        return self._links

    def _follow(self, reply: Reply) -> None:
        if reply.is_duplicate:
            raise InputError(
                f"Another copy of agent {self.name} is running already, so the coordinator refuses this twin. If this "
                "copy is to replace the other, stop that one first."
            )
        self._compare_clocks(reply)
        self.agent.instruct(reply)
        attempt = self.agent.attempt
        if self.driver and self.driver.attempt is not attempt:
            self.state()
            self.driver.close()
            self.driver = None
        if attempt:
            self.driver = self.driver or Driver(self.agent, attempt, self._dialer, self._counts, self._news.set)
            self.driver.follow_order()
        if self._examination and self._examination.id != (reply.check and reply.check.id):
            self._examination.close()
            self._examination = None
        if reply.check and not self._examination:
            check_storage = self._checkpoints.check_writable
            self._examination = Examination(reply.check, self.agent.own, self._dialer, check_storage, self.expires)
            self._examination.findings.add_done_callback(lambda _: self._news.set())

    def _compare_clocks(self, reply: Reply) -> None:
        notice = clock_notice("this machine", time.time() - reply.time, COORDINATOR) if reply.time else None
        if notice and not self._has_wrong_clock:
            log.warning("%s", notice)
        self._has_wrong_clock = bool(notice)

    def metrics(self) -> Iterable[Metric]:
        return agent_metrics(self.state().round, self._residuals, self._counts, self._edges())
