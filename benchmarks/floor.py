"""The floor: Eq. (1) over bare asyncio TCP on uvloop. No coordinator, framing, checks, residuals or checkpoints."""

import asyncio
import multiprocessing
import socket
import time
from collections import deque
from multiprocessing.synchronize import Barrier
from typing import Any, NamedTuple

import numpy as np
import uvloop


class Task(NamedTuple):
    sites: list[np.ndarray]
    """Each agent's features, then its labels."""
    edges: list[tuple[int, int]]
    l2: float
    step_size: float


def gradient_of(task: Task, i: int) -> Any:
    rows = task.sites[i]
    features, labels = np.column_stack([np.ones(len(rows)), rows[:, :-1]]), rows[:, -1].copy()
    penalty = np.full(features.shape[1], task.l2 / len(task.sites))
    penalty[0] = 0.0
    return lambda x: (np.reciprocal(np.exp(-features.dot(x)) + 1.0) - labels).dot(features) + penalty * x


class _Agent:
    def __init__(self, task: Task, i: int, rounds: int, senders: int, receivers: int) -> None:
        self.gradient, self.step_size, self.left = gradient_of(task, i), np.array(task.step_size), rounds
        self.p = p = task.sites[i].shape[1]
        self.a, self.b = np.array(1 / (senders + 1)), np.array(1 / (receivers + 1))
        self.queues: list[deque[np.ndarray]] = [deque() for _ in range(senders)]
        self.writers: list[Any] = []
        self.x = self.ax = np.zeros(p)
        self.y = self.g = self.gradient(self.x)
        self.done: asyncio.Future[None] = asyncio.Future()

    def send(self) -> None:
        self.x = self.ax - self.step_size * self.y
        g = self.gradient(self.x)
        self.own = np.concatenate((self.x, self.b * (self.y + (g - self.g))))
        self.g, message = g, self.own.tobytes()
        for write in self.writers:
            write(message)

    def go_on(self) -> None:
        while all(self.queues):
            total = self.own
            for queue in self.queues:
                total += queue.popleft()
            self.ax, self.y = self.a * total[: self.p], total[self.p :]
            self.left -= 1
            if not self.left:
                self.done.set_result(None)
                return
            self.send()


class _Reader(asyncio.Protocol):
    def __init__(self, agent: _Agent, queue: deque[np.ndarray]) -> None:
        self.agent, self.queue, self.size, self.rest = agent, queue, 16 * agent.p, b""

    def data_received(self, data: bytes) -> None:
        if self.rest:
            data = self.rest + data
        whole = len(data) - len(data) % self.size
        for at in range(0, whole, self.size):
            self.queue.append(np.frombuffer(data, np.float64, self.size // 8, at))
        self.rest = data[whole:]
        self.agent.go_on()


async def _run(task: Task, i: int, rounds: int, ends: list[list[socket.socket]], start: Barrier, results: Any) -> None:
    loop, (inward, outward) = asyncio.get_running_loop(), ends
    agent = _Agent(task, i, rounds, len(inward), len(outward))
    transports = [(await loop.create_connection(asyncio.Protocol, sock=end))[0] for end in outward]
    agent.writers = [transport.write for transport in transports]
    for end, queue in zip(inward, agent.queues, strict=True):
        await loop.create_connection(lambda queue=queue: _Reader(agent, queue), sock=end)
    start.wait()
    started_s = time.perf_counter()
    agent.send()
    await agent.done
    results.put((i, time.perf_counter() - started_s, agent.x))
    await asyncio.sleep(3600)  # Its last frames may still be on their way. The parent ends it.


def run_floor(task: Task, rounds: int) -> tuple[float, np.ndarray]:
    """Seconds for the rounds alone, and each agent's last x."""
    context, n = multiprocessing.get_context("fork"), len(task.sites)
    ends: list[list[list[socket.socket]]] = [[[], []] for _ in range(n)]
    with socket.create_server(("127.0.0.1", 0)) as server:
        for sender, receiver in task.edges:
            ends[sender][1].append(socket.create_connection(server.getsockname()))
            ends[receiver][0].append(server.accept()[0])
    start, results = context.Barrier(n), context.Queue()
    agents = [
        context.Process(target=lambda i=i: uvloop.run(_run(task, i, rounds, ends[i], start, results))) for i in range(n)
    ]
    for agent in agents:
        agent.start()
    try:
        _, seconds, x = zip(*sorted(results.get(timeout=300) for _ in agents), strict=True)
    finally:
        for agent in agents:
            agent.kill()
            agent.join()
    return max(seconds), np.array(x)
