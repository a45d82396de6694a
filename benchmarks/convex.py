"""Random convex objectives with known optima: is any `converged` wrong, and how many converge?"""

from collections import Counter
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from statistics import median

from benchmarks.measure import report
from tests.support.convex import try_seed

SEEDS = 2000


def _outcome(algorithm: str, seed: int) -> tuple[str, float, int]:
    result, error = try_seed(seed, algorithm=algorithm)
    gradients = result.cost.gradients
    if result.status != "converged" or not error < 1e-6:
        report(f"seed {seed}: {result.message} Error {error:.1e}.")
        return ("wrong" if result.status == "converged" else result.status), 0.0, gradients
    return f"converged by {result.finished_by}", error, gradients


def run(folder: Path, repeats: int) -> None:
    for algorithm in ("tree", "ab"):
        with Pool() as pool:
            found = pool.imap_unordered(partial(_outcome, algorithm), range(SEEDS * repeats // 5), 5)
            outcomes, errors, gradients = zip(*found, strict=True)
        counts = ", ".join(f"{outcome} {count}" for outcome, count in Counter(outcomes).most_common())
        report(
            f"{algorithm}, {len(outcomes)} seeds: {counts}",
            f"worst relative error of a coefficient {max(errors):.1e}; median gradients {median(gradients):.0f}",
        )
