"""Time to 1e-8 with 20 ms of delay each way on every link, the coordinator's too."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from abnet.core.graphs.graph import build_graph, numbered
from abnet.core.graphs.weights import choose_weights
from benchmarks.measure import interleave, medians, ratio, report
from tests.support.cases import ABSENT, CASES, case_arguments, split_file, worst_error
from tests.support.network import Network
from tests.support.tap import Tap

DELAY_S = 0.02


def delayed_fit(folder: Path, case: str, shape: str, relayed: bool = False, **more: Any) -> dict:
    """On a new network, since a coordinator remembers its last few searches for a step."""
    (paths, settings), folder = case_arguments(case), Path(tempfile.mkdtemp(dir=folder))
    settings.pop("graph", None)
    paths = split_file(paths[0], settings.pop("agents"), folder) if "agents" in settings else paths
    graph = build_graph(shape, numbered(len(paths)))
    agents = {
        name: {"data": str(path), "policy": {"min_level_count": 0}}
        for name, path in zip(graph.names, paths, strict=True)
    }
    outbound = graph.names if relayed else ()
    with Network(folder, agents, graph.named_edges, lambda _, port: Tap(port, DELAY_S), outbound=outbound) as network:
        network.up().fit(**settings, step_size=0.1, max_rounds=5)
        result = network.fit(**settings, **more)
    assert worst_error(result["coefficients"], CASES[case]["coefficients"]) < 1e-6
    return result


def run(folder: Path, repeats: int) -> None:
    if not CASES:
        report(f"skipped: {ABSENT}")
        return
    weights = choose_weights(build_graph("g1", numbered(8)))
    mixing = np.log(1e-8) / np.log(max(np.sort(abs(np.linalg.eigvals(matrix)))[-2] for matrix in weights))
    bank = partial(delayed_fit, folder, "bank", "g1")
    contenders = {
        "ab": lambda: bank()["seconds"],
        "newton": lambda: bank(algorithm="newton")["seconds"],
        "mixing": lambda: mixing * DELAY_S,
    }
    samples = interleave(contenders, min(repeats, 3))
    report(f"bank on g1: {medians(samples, 's')}", ratio(samples, "ab", "mixing"), ratio(samples, "newton", "ab"))
