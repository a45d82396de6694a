"""`ab` and `tree` against `newton`: by a model's width, and by the delay between the sites and the coordinator."""

import tempfile
from pathlib import Path

import numpy as np

from abnet.core.graphs.graph import build_graph, numbered
from benchmarks.measure import report
from benchmarks.pooled import scaled_sparse_file
from tests.support.network import Network
from tests.support.tap import Tap

WIDTHS = (100, 900, 10_000)
DELAYS_S = (0.0, 0.05)
GRAPH = build_graph("g1", numbered(8))


def _race(folder: Path, rows: list[str], delay_s: float) -> np.ndarray:
    """For `ab` and for `tree`, the time and the bytes at the coordinator, over those of `newton`.

    The network is a new one, since a coordinator remembers its last few searches for a step.
    """
    folder = Path(tempfile.mkdtemp(dir=folder))
    for i, name in enumerate(GRAPH.names):
        (folder / name).write_text("".join(rows[i :: len(GRAPH.names)]))
    agents = {name: {"data": name} for name in GRAPH.names}
    with Network(
        folder, agents, GRAPH.named_edges, lambda name, port: name == "coordinator" and Tap(port, delay_s)
    ) as network:
        network.up().fit(l2=1, step_size=1e-3, max_rounds=1)
        tap, costs, answers = network.taps["coordinator"], [], []
        for algorithm in ("ab", "tree", "newton"):
            before = tap.bytes
            run = network.submit(l2=1, algorithm=algorithm)
            network.request("coordinator", "GET", f"/v1/runs/{run}?wait_s=55")
            passed = tap.bytes - before
            result = network.finished(run)
            assert result["status"] == "converged"
            costs.append([result["seconds"], passed])
            answers.append(np.array(list(result["coefficients"].values())))
    assert np.linalg.norm(np.array(answers) - answers[-1]) < 1e-6 * np.linalg.norm(answers[-1])
    return np.divide(costs[:2], costs[2])


def run(folder: Path, repeats: int) -> None:
    for width in WIDTHS:
        rows = scaled_sparse_file(folder, features=width).read_text().splitlines(keepends=True)
        for delay_s in DELAYS_S:
            turns = np.array([_race(folder, rows, delay_s) for _ in range(min(repeats, 3))])
            lines = [
                f"{name} / newton = {time:.2f} in time, {traffic:.2f} in bytes at the hub"
                for name, (time, traffic) in zip(("ab", "tree"), np.median(turns, axis=0), strict=True)
            ]
            report(f"{width} features, {1000 * delay_s:.0f} ms", *lines)
