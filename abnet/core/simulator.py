"""A whole network in one process. It drives the same state machines as the services, and so gives the same bits."""

import gc
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Generic

import numpy as np

from abnet.base.arrays import Array, pack
from abnet.base.errors import AbnetError
from abnet.core.agent.lockstep import Lockstep
from abnet.core.agent.machine import Agent
from abnet.core.agent.opening import Resources
from abnet.core.coordinator.machine import Coordinator
from abnet.core.graphs.graph import Graph
from abnet.core.methods import Methods
from abnet.core.protocol.checkpoints import MemoryCheckpoints
from abnet.core.protocol.masking import Masks
from abnet.core.protocol.messages import Reply
from abnet.core.settings import RunSettings
from abnet.core.site import Site
from abnet.core.solver.progress_log import MemoryLog, with_trace
from abnet.core.solver.run import Analyses, R

# The result says all that went wrong, so the agents' own logs stay quiet unless the caller asks for them.
logging.getLogger("abnet").addHandler(logging.NullHandler())
_YOUNG_OBJECTS = 200_000
"""Between two collections of garbage. At Python's 700, searching the agents' objects takes a fifth of a large run."""


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(before[0] and max(before[0], _YOUNG_OBJECTS))
    try:
        yield
    finally:
        gc.set_threshold(*before)


def _no_masks(sent: Iterable[bytes], received: Iterable[bytes]) -> Masks:
    """Within one process masks would hide nothing. They cancel exactly, so the totals are the same without."""
    return Masks([], [])


def _bytes_of(replies: list[Reply]) -> int:
    """Return what the replies would take on a network. Those with the same task have the same size."""
    tasks = [id(reply.order and reply.order.task) for reply in replies]
    examples = dict(zip(tasks, replies, strict=True))
    return sum(count * len(pack(examples[task])) for task, count in Counter(tasks).items())


def resources(
    graph: Graph, name: str, site: Site, methods: Methods, analyses: Analyses[R], entropy: Callable[[int], bytes]
) -> Resources:
    i = graph.names.index(name)
    senders, receivers = (frozenset(graph.names[j] for j in side[i]) for side in (graph.senders, graph.receivers))
    return Resources(name, senders, receivers, site, methods, MemoryCheckpoints(), entropy, analyses.read_settings)


class Simulator(Generic[R]):
    """A coordinator and its agents, with their messages passed by hand."""

    def __init__(self, graph: Graph, sites: Mapping[str, Site], methods: Methods, analyses: Analyses[R]) -> None:
        self.progress_log = MemoryLog()
        self.coordinator = Coordinator(graph, methods, analyses, self.progress_log, os.urandom)
        run_together = Lockstep().run_to
        own = (resources(graph, name, sites[name], methods, analyses, os.urandom) for name in graph.names)
        self.agents = {each.name: Agent(replace(each, run_together=run_together, make_masks=_no_masks)) for each in own}

    @property
    def residuals(self) -> Array:
        """Return a row for each round from 0, with a column for each of `SERIES`."""
        return self.progress_log.residuals("")[:, 1:]

    @property
    def error(self) -> BaseException | None:
        """Return what an agent's own code has raised, with its traceback."""
        errors = (agent.attempt.error for agent in self.agents.values() if agent.attempt)
        return next((error.__cause__ if isinstance(error, AbnetError) else error for error in errors if error), None)

    @_collecting_seldom()
    def run(self, settings: RunSettings, watch: Callable[[R], None] | None = None) -> R:
        """Carry out one run. Once the data is read, `watch` is called whenever every agent has answered an order."""
        settings.check_not_paused()
        coordinator = self.coordinator
        started_s = time.monotonic()
        result = coordinator.submit(settings, time.time())
        while True:
            reports = {name: agent.report() for name, agent in self.agents.items()}
            for name, report in reports.items():
                coordinator.count_bytes(len(pack(report)))
                coordinator.hear(name, report, time.monotonic() - started_s)
            if result.finished:
                return with_trace(result, self.progress_log)
            replies = [coordinator.reply(name, report) for name, report in reports.items()]
            coordinator.count_bytes(_bytes_of(replies))
            for agent, reply in zip(self.agents.values(), replies, strict=True):
                agent.instruct(reply)
            with np.errstate(all="ignore"):
                self._work()
            if watch and result.status == "running":
                watch(result)

    def _work(self) -> None:
        """Let the agents work until none can go on.

        Sweeping in their order keeps neighbours in the processor's cache together.
        """
        attempts = {name: agent.attempt for name, agent in self.agents.items() if agent.attempt}
        moved = True
        while moved:
            moved = False
            for sender, attempt in attempts.items():
                while attempt.has_work:
                    moved = True
                    for receivers, position, payload in attempt.step():
                        for name in receivers:
                            attempts[name].inboxes[sender].put(position, payload)
