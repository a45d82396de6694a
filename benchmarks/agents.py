"""More agents on the exponential graph: do they converge untuned, and what does a round cost for each edge?"""

import time
from functools import partial
from pathlib import Path

import numpy as np

from abnet.core.graphs.graph import build_graph, numbered
from abnet.stats.local import local_sites
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from benchmarks.measure import interleave, logistic_rows, medians, ratio, report, write_rows
from tests.support.network import fitted

_STEP = 1e-4


def _processes_s(data: Path, agents: int, rounds: int) -> float:
    """From two runs of different length, so that start-up drops out."""
    fit = ["fit", data, "--target", "y", "--agents", agents, "--precondition", "none", "--step-size", _STEP, "--tol", 0]
    short, long = (fitted(*fit, "--max-rounds", 1 + count, timeout_s=900)["seconds"] for count in (0, rounds))
    return long - short


def _simulated_s(rows: np.ndarray, agents: int, rounds: int) -> float:
    """From the end of set-up to the end of the run."""
    settings = Settings(target="y", precondition="none", step_size=_STEP, tol=0, max_rounds=rounds)
    sites = local_sites([(rows[:, :-1], rows[:, -1])], settings, agents)
    simulator, set_up_s = local_simulator(build_graph("exponential", list(sites)), sites), []

    def watch(_: object) -> None:
        if not (progress := simulator.agents["agent0"].attempt.rounds) or not progress.round:
            set_up_s.append(time.perf_counter())

    assert simulator.run(settings, watch).rounds == rounds
    return time.perf_counter() - set_up_s[-1]


def _per_edge_us(seconds: partial[float], agents: int, rounds: int) -> float:
    return 1e6 * seconds(agents, rounds) / rounds / len(build_graph("exponential", numbered(agents)).edges)


def run(folder: Path, repeats: int) -> None:
    rows = logistic_rows(10_000, 5, np.random.default_rng(0))
    data = write_rows(folder / "rows.csv", rows)
    for label, flags, seconds, sizes in (
        ("processes", [], partial(_processes_s, data), {8: 6000, 32: 1500}),
        ("simulated", ["--simulate"], partial(_simulated_s, rows), {100: 200, 1000: 200}),
    ):
        untuned = fitted("fit", data, "--target", "y", "--agents", max(sizes), *flags, timeout_s=900)
        contenders = {f"{n} agents": partial(_per_edge_us, seconds, n, rounds) for n, rounds in sizes.items()}
        samples = interleave(contenders, repeats)
        report(
            f"{max(sizes)} {label}: {untuned['status']} in {untuned['rounds']} rounds, {untuned['seconds']:.0f} s",
            medians(samples, "microseconds per edge and round"),
            ratio(samples, *reversed(contenders)),
        )
