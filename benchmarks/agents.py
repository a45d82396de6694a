"""Networks of 8 and 64 real processes: what do an agent and an edge cost, at the sites and at the coordinator?"""

import time
from pathlib import Path

import numpy as np
import psutil

from abnet.core.graphs.graph import build_graph, numbered
from benchmarks.measure import report
from tests.support.network import Network

UNKNOWNS = 10
_EDGE_ROUNDS = 400_000


def bowl(number: int) -> tuple:
    random = np.random.default_rng(number)
    rows = random.normal(size=(2 * UNKNOWNS, UNKNOWNS))
    hessian, pull = rows.T @ rows / len(rows), random.normal(size=UNKNOWNS)
    return UNKNOWNS, lambda x: hessian @ x - pull


def _measure(folder: Path, count: int) -> None:
    folder.mkdir()
    names = numbered(count)
    edges = build_graph("exponential", names).named_edges
    agents = {name: {"objective": "benchmarks.agents:bowl", "options": {"number": i}} for i, name in enumerate(names)}
    with Network(folder, agents, edges).up() as network:
        services = psutil.Process(network.processes["up"].pid).children()
        coordinator, *sites = sorted(services, key=lambda process: process.pid)

        def processor_s(**settings: object) -> tuple[np.ndarray, dict]:
            """Return the time at all the agents and at the coordinator, for a run or else for five idle seconds."""
            before = [sum(process.cpu_times()[:2]) for process in (coordinator, *sites)]
            result = network.fit(**settings) if settings else time.sleep(5)
            spent = np.array([sum(process.cpu_times()[:2]) for process in (coordinator, *sites)]) - before
            return np.array([spent[1:].sum(), spent[0]]), result

        network.fit(tol=1e-8)
        (_, hub_s), default = processor_s(tol=1e-8)
        plain = {"precondition": "none", "step_size": 0.01, "tol": 0}
        rounds = _EDGE_ROUNDS // len(edges)
        (short_s, short), (long_s, long) = (processor_s(**plain, max_rounds=most) for most in (1, 1 + rounds))
        (_, idle_s), _ = processor_s()
        memory_mb = np.mean([process.memory_info().rss for process in sites]) / 1e6
        report(
            f"{count} agents, {len(edges)} edges: {default['status']} in {default['rounds']} rounds and "
            f"{default['seconds']:.1f} s",
            f"{rounds / (long['seconds'] - short['seconds']):.0f} plain rounds a second",
            f"an edge: {1e6 * (long_s - short_s)[0] / rounds / len(edges):.0f} microseconds of processor time and "
            f"{long['cost']['edge_bytes'] / rounds / len(edges):.0f} bytes in a round",
            f"an agent: {memory_mb:.0f} MB resident; at the coordinator, {1e3 * hub_s / count:.0f} ms and "
            f"{default['cost']['hub_bytes'] / count / 1e3:.0f} kB for that fit, and {1e3 * idle_s / 5 / count:.2f} ms "
            "in each idle second",
        )


def run(folder: Path, repeats: int) -> None:
    for count in (8, 64):
        _measure(folder / str(count), count)
