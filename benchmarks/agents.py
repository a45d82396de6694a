"""More agents on the exponential graph: do they converge untuned, and what does a round cost for each edge?"""

from functools import partial
from pathlib import Path

import numpy as np

from abnet.graph import build_graph
from abnet.local import numbered
from benchmarks.measure import interleave, logistic_rows, medians, ratio, report, write_rows
from tests.support.network import fitted


def _microseconds_per_edge(fit: list[object], agents: int, rounds: int) -> float:
    """From two runs of different length, so that start-up drops out."""
    plain = [*fit, "--precondition", "none", "--step-size", 1e-4, "--tol", 0, "--max-rounds"]
    short, long = (fitted(*plain, count, timeout_s=900)["seconds"] for count in (rounds // 10, rounds))
    return 1e6 * (long - short) / (rounds - rounds // 10) / len(build_graph("exponential", numbered(agents)).edges)


def run(folder: Path, repeats: int) -> None:
    data = write_rows(folder / "rows.csv", logistic_rows(10_000, 5, np.random.default_rng(0)))
    for label, flags, sizes in (
        ("processes", [], {8: 6000, 32: 1500}),
        ("simulated", ["--simulate"], {100: 1000, 1000: 200}),
    ):
        fits = {n: ["fit", data, "--target", "y", "--agents", n, *flags] for n in sizes}
        untuned = fitted(*fits[max(sizes)], timeout_s=900)
        contenders = {f"{n} agents": partial(_microseconds_per_edge, fits[n], n, rounds) for n, rounds in sizes.items()}
        samples = interleave(contenders, min(repeats, 3))
        report(
            f"{max(sizes)} {label}: {untuned['status']} in {untuned['rounds']} rounds, {untuned['seconds']:.0f} s",
            medians(samples, "microseconds per edge and round"),
            ratio(samples, *reversed(contenders)),
        )
