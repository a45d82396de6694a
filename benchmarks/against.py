"""This checkout against an earlier commit, on the same work in turns, so that a slowdown shows before a release."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np

from abnet.core.graphs.graph import build_graph, numbered
from benchmarks.measure import interleave, logistic_rows, medians, ratio, report, timed, write_rows
from benchmarks.pooled import AGENTS, dense_files, sparse_file
from tests.support.network import ABNET, Network

CHECKOUT = Path(__file__).parents[1]
_ROUNDS = 8000
_IN_PROCESS = """
import abnet, numpy as np
def bowl(random):
    rows = random.normal(size=(20, 10))
    hessian, pull = rows.T @ rows / 20, random.normal(size=10)
    return 10, lambda x: hessian @ x - pull
random = np.random.default_rng(0)
edges = [(i, int(i + hop) % {0}) for i in range({0}) for hop in (1, *random.integers(2, {0}, 3))]
abnet.fit([bowl(random) for _ in range({0})], graph=edges, {1})
"""


def _exported(commit: str, folder: Path) -> Path:
    """Return a folder with the commit's packages. A command that is run from there is that commit's."""
    archive = subprocess.run(["git", "archive", "--end-of-options", commit], cwd=CHECKOUT, capture_output=True)
    if archive.returncode:
        sys.exit(f"error: {commit} is not a commit of this checkout.")
    folder.mkdir()
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def _plain_rounds(folder: Path, code: Path, stack: ExitStack) -> Callable[[], float]:
    folder.mkdir()
    graph, random = build_graph("g1", numbered(8)), np.random.default_rng(0)
    agents = {name: {"data": str(write_rows(folder / name, logistic_rows(20, 5, random)))} for name in graph.names}
    network = stack.enter_context(Network(folder, agents, graph.named_edges, code=code)).up()
    fit = partial(network.fit, target="y", l2=1, precondition="none", step_size=0.004, tol=0)
    fit(max_rounds=1)
    return lambda: fit(max_rounds=1 + _ROUNDS)["seconds"] - fit(max_rounds=1)["seconds"]


def race(commit: str, folder: Path, repeats: int) -> None:
    """Report the checkout's time over the commit's, for each kind of work."""
    codes = {"checkout": CHECKOUT, commit: _exported(commit, folder / "earlier")}

    def compare(label: str, contenders: dict[str, Callable[[], float]]) -> None:
        samples = interleave(contenders, repeats)
        report(f"{label}: {medians(samples, 's')}; {ratio(samples, *codes)}")

    for code in codes.values():
        timed([*ABNET, "demo"], cwd=code)  # This compiles its bytecode.
    fixed_step = "precondition='none', step_size=0.02, tol=0, max_rounds=500"
    commands = {
        "the demo": [*ABNET, "demo"],
        "1,000,000 by 50": [*ABNET, "fit", *dense_files(folder, 1_000_000, 50), "--target", "y"],
        "800 columns": [*ABNET, "fit", *dense_files(folder, 20_000, 800), "--target", "y"],
        "word counts": [*ABNET, "fit", sparse_file(folder), "--agents", AGENTS, "--l2", 1],
        "100 agents in process, 500 plain rounds": [sys.executable, "-c", _IN_PROCESS.format(100, fixed_step)],
        "1,000 agents in process, by default": [sys.executable, "-c", _IN_PROCESS.format(1000, "")],
    }
    for label, command in commands.items():
        compare(label, {name: partial(timed, command, cwd=code) for name, code in codes.items()})
    with ExitStack() as stack:
        networks = {name: _plain_rounds(folder / str(k), code, stack) for k, (name, code) in enumerate(codes.items())}
        compare(f"{_ROUNDS} plain rounds over HTTP", networks)
