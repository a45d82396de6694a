"""Seeded problems with sets, constraints, prox terms and bounds, against SLSQP and against their rounds without."""

from collections import Counter
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from statistics import median

from benchmarks.measure import report
from tests.support.constrained import try_seed

SEEDS = 300


def _outcome(algorithm: str, seed: int) -> tuple[str, float, float, int]:
    result, error, free = try_seed(seed, algorithm=algorithm)
    if result.status != "converged" or not error < 1e-6:
        report(f"seed {seed}: {result.message} It is {error:.1e} from SLSQP's answer.")
    return f"{result.status} by {result.finished_by}", error, result.rounds / free.rounds, result.rounds


def run(folder: Path, repeats: int) -> None:
    for algorithm in ("ab", "tree"):
        with Pool() as pool:
            found = pool.map(partial(_outcome, algorithm), range(SEEDS * repeats // 5), 5)
        outcomes, errors, ratios, rounds = zip(*found, strict=True)
        counts = ", ".join(f"{outcome} {count}" for outcome, count in Counter(outcomes).most_common())
        report(
            f"{algorithm}, {len(outcomes)} seeds: {counts}",
            f"relative distance from SLSQP's answer: median {median(errors):.0e}, worst {max(errors):.0e}",
            f"median rounds {median(rounds):.0f}, which is {median(ratios):.1f} times those without constraints",
        )
