"""The whole call of `abnet.minimize`, against the loop that a researcher would write around the same gradients."""

import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

import abnet
from benchmarks.agents import UNKNOWNS, bowl
from benchmarks.measure import interleave, medians, ratio, report

STEP = 0.02


def random_edges(agents: int, degree: int = 4) -> list[tuple[int, int]]:
    """A ring, and from each agent further edges at random."""
    random = np.random.default_rng(0)
    hops = [[1, *2 + random.choice(agents - 2, degree - 1, replace=False)] for _ in range(agents)]
    return [(i, int(i + hop) % agents) for i in range(agents) for hop in hops[i]]


def plain_loop(objectives: list, edges: list, rounds: int) -> np.ndarray:
    links = np.eye(len(objectives))
    links[tuple(np.transpose(edges)[::-1])] = 1
    a, b = csr_array(links / links.sum(axis=1, keepdims=True)), csr_array(links / links.sum(axis=0))
    gradients = [gradient for _, gradient in objectives]
    x = np.zeros((len(objectives), UNKNOWNS))
    y = g = np.array([gradient(row) for gradient, row in zip(gradients, x, strict=True)])
    for _ in range(rounds):
        x = a @ x - STEP * y
        g, before = np.array([gradient(row) for gradient, row in zip(gradients, x, strict=True)]), g
        y = b @ (y + g - before)
    return x.mean(axis=0)


def ours(objectives: list, edges: list, rounds: int) -> np.ndarray:
    return abnet.minimize(objectives, graph=edges, precondition="none", step_size=STEP, tol=0, max_rounds=rounds).x


def _seconds(call: partial) -> float:
    started_s = time.perf_counter()
    call()
    return time.perf_counter() - started_s


def _at_the_centre() -> str:
    rows = np.random.default_rng(0).normal(size=(8, 30, 12))
    found = abnet.minimize([(12, lambda x, own=own: (own @ x - 1) @ own) for own in rows], graph="g1")
    cost = found.cost
    return (
        f"a quadratic on g1: the coordinator has {cost.hub_bytes / cost.edge_bytes:.2f} times the edges' bytes; "
        f"{cost.gradients - found.rounds} gradients beyond its {found.rounds} rounds"
    )


def run(folder: Path, repeats: int) -> None:
    report(_at_the_centre())
    for agents, rounds in ((100, 2000), (1000, 1000)):
        problem = list(map(bowl, range(agents))), random_edges(agents)
        assert abs(ours(*problem, 20) - plain_loop(*problem, 20)).max() < 1e-12
        calls = {"abnet": partial(ours, *problem, rounds), "loop": partial(plain_loop, *problem, rounds)}
        samples = interleave({name: partial(_seconds, call) for name, call in calls.items()}, repeats)
        report(f"{agents} agents, {rounds} rounds: {medians(samples, 's')}", ratio(samples, "abnet", "loop"))
