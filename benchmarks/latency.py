"""Time to 1e-8 with 20 ms of delay each way on every link, the coordinator's too."""

from pathlib import Path
from typing import Any

import numpy as np

from abnet.agent.local import numbered
from abnet.graphs.graph import build_graph
from abnet.graphs.weights import choose_weights
from benchmarks.measure import Samples, medians, ratio, report
from tests.support.cases import ABSENT, CASES, case_arguments, split_file, worst_error
from tests.support.network import Network
from tests.support.tap import Tap

DELAY_S = 0.02
# case, graph, and a fixed step near the best without momentum
WORK = [("heart", "exponential", 1.7), ("heart", [(0, 1), (1, 2), (2, 3), (3, 0), (0, 2)], 0.8), ("bank", "g1", 0.95)]


def run(folder: Path, repeats: int) -> None:
    if not CASES:
        report(f"skipped: {ABSENT}")
        return
    for index, work in enumerate(WORK):
        (folder / str(index)).mkdir()
        _race(folder / str(index), repeats, *work)


def _race(folder: Path, repeats: int, case: str, shape: Any, step: float) -> None:
    paths, settings = case_arguments(case)
    settings.pop("graph", None)
    paths = split_file(paths[0], settings.pop("agents"), folder) if "agents" in settings else paths
    graph = build_graph(shape, numbered(len(paths)))
    second = max(np.sort(abs(np.linalg.eigvals(matrix)))[-2] for matrix in choose_weights(graph))
    mixing = np.log(1e-8) / np.log(second)
    agents = {
        name: {"data": str(path), "policy": {"min_level_count": 0}}
        for name, path in zip(graph.names, paths, strict=True)
    }
    samples: Samples = {"fixed step": [], "automatic": []}
    rounds = {}
    for repeat in range(min(repeats, 3)):
        # A new network each time, since a coordinator remembers its last few searches for a step.
        (home := folder / str(repeat)).mkdir()
        with Network(home, agents, graph.named_edges, lambda _, port: Tap(port, DELAY_S)).up() as network:
            network.fit(**settings, step_size=step, max_rounds=5)
            for label, step_size in (("fixed step", step), ("automatic", None)):
                result = network.fit(**settings, step_size=step_size)
                assert worst_error(result["coefficients"], CASES[case]["coefficients"]) < 1e-6
                samples[label].append(result["seconds"])
                rounds[label] = result["rounds"]
    samples["mixing"] = [mixing * DELAY_S] * len(samples["automatic"])
    report(
        f"{case} on {shape if isinstance(shape, str) else 'a ring with one chord'}: {medians(samples, 's')}",
        f"rounds: {rounds}; mixing alone {mixing:.0f}; automatic / mixing = {rounds['automatic'] / mixing:.2f}",
        f"time: {ratio(samples, 'automatic', 'fixed step')}; {ratio(samples, 'automatic', 'mixing')}",
    )
