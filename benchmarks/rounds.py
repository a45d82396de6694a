"""Rounds per second of Eq. (1): abnet as shipped, the bare floor, and DISROPT."""

from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from abnet.core.graphs.graph import build_graph, numbered
from benchmarks.disropt_peer import run_disropt
from benchmarks.floor import Task, run_floor
from benchmarks.measure import interleave, logistic_rows, medians, ratio, report, write_rows
from tests.support.network import Network

# agents, graph, coefficients, step, rounds for abnet and the floor, rounds for DISROPT
WORK = [(8, "g1", 6, 0.004, 15_000, 200), (2, "ring", 6, 0.004, 50_000, 10_000), (8, "g1", 10_000, 2e-5, 4000, 0)]
PEERS = {"DISROPT": False, "DISROPT with pickle": True}


def run(folder: Path, repeats: int) -> None:
    for index, work in enumerate(WORK):
        (folder / str(index)).mkdir()
        _race(folder / str(index), repeats, *work)


def _race(folder: Path, repeats: int, n: int, shape: str, p: int, step: float, rounds: int, peer_rounds: int) -> None:
    graph, random = build_graph(shape, numbered(n)), np.random.default_rng(0)
    task = Task([logistic_rows(20, p - 1, random) for _ in range(n)], list(graph.edges), 1.0, step)
    agents = {
        name: {"data": str(write_rows(folder / f"{name}.csv", rows))}
        for name, rows in zip(graph.names, task.sites, strict=True)
    }
    settings = {"target": "y", "l2": task.l2, "precondition": "none", "step_size": step, "tol": 0}

    with Network(folder, agents, graph.named_edges).up() as network:

        def ours() -> float:
            """Less a run of one round, since the others' clocks also start once the data is read."""
            set_up, result = (network.fit(**settings, max_rounds=count) for count in (1, 1 + rounds))
            assert result["rounds"] == 1 + rounds, result["message"]
            return rounds / (result["seconds"] - set_up["seconds"])

        contenders = {"abnet": ours, "floor": lambda: rounds / run_floor(task, rounds)[0]}
        network.fit(**settings, max_rounds=30)
        iterates = np.array([network.get("/v1/state", name)["x"] for name in graph.names])
        differences = {"floor": abs(run_floor(task, 30)[1] - iterates).max()}
        for name, with_pickle in PEERS.items() if peer_rounds and find_spec("disropt") else ():
            peer = partial(run_disropt, task, folder=folder, with_pickle=with_pickle)
            contenders[name] = lambda peer=peer: peer_rounds / peer(peer_rounds)[0]
            differences[name] = abs(peer(30)[1] - iterates).max()
        assert max(differences.values()) < 1e-12, differences
        samples = interleave(contenders, repeats)
    report(
        f"{n} agents on {shape}, p = {p}: {medians(samples, 'rounds/s')}",
        *(f"{ratio(samples, 'abnet', other)}; x(30) differs by {gap:.0e}" for other, gap in differences.items()),
    )
