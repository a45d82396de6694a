"""Against release 0.1: a thousand simulated agents, and what `fit --network` takes beyond its run."""

import json
import subprocess
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import interleave, logistic_rows, medians, ratio, released, report, timed, write_rows
from tests.support.cases import ABSENT, CASES, case_arguments
from tests.support.network import ABNET, Network


def _beyond_the_run_s(network: Network) -> float:
    words = [*ABNET, "fit", "--network", network.operator, *CASES["heart"]["fit_arguments"].split()[4:], "--json"]
    started_s = time.perf_counter()
    output = subprocess.run(words, cwd=network.code, check=True, capture_output=True).stdout
    return time.perf_counter() - started_s - json.loads(output)["seconds"]


def _command(folder: Path, versions: dict[str, Path | None], repeats: int) -> None:
    agents = {
        f"h{i}": {"data": str(path), "policy": {"min_level_count": 0}}
        for i, path in enumerate(case_arguments("heart")[0])
    }
    edges = [(f"h{i}", f"h{(i + hop) % 4}") for i in range(4) for hop in (1, 2)]
    with ExitStack() as stack:
        contenders = {}
        for name, code in versions.items():
            (folder / name).mkdir()
            contenders[name] = partial(
                _beyond_the_run_s, stack.enter_context(Network(folder / name, agents, edges, code=code)).up()
            )
        interleave(contenders, 1)
        samples = interleave(contenders, 3 * repeats)
    report(f"fit --network on heart, beyond the run: {medians(samples, 's')}", ratio(samples, *versions))


def run(folder: Path, repeats: int) -> None:
    versions = {"now": None, "release": released(folder)}
    _command(folder, versions, repeats) if CASES else report(f"skipped: {ABSENT}")
    data = write_rows(folder / "rows.csv", logistic_rows(10_000, 5, np.random.default_rng(0)))
    fit = [*ABNET, "fit", data, "--target", "y", "--agents", 1000, "--simulate"]
    samples = interleave({name: partial(timed, fit, cwd=code) for name, code in versions.items()}, min(repeats, 2))
    report(f"1,000 simulated agents: {medians(samples, 's')}", ratio(samples, *versions))
