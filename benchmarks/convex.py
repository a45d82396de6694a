"""Random convex objectives with known optima: is any `converged` wrong, and how many converge?"""

from collections import Counter
from multiprocessing import Pool
from pathlib import Path

from benchmarks.measure import report
from tests.support.convex import try_seed

SEEDS = 2000


def _outcome(seed: int) -> tuple[str, float]:
    result, error = try_seed(seed)
    if result.status != "converged" or not error < 1e-6:
        report(f"seed {seed}: {result.message} Error {error:.1e}.")
        return ("wrong" if result.status == "converged" else result.status), 0.0
    return "converged" + " with Newton steps on the totals" * ("Newton" in result.message), error


def run(folder: Path, repeats: int) -> None:
    with Pool() as pool:
        outcomes, errors = zip(*pool.imap_unordered(_outcome, range(SEEDS * repeats // 5), 5), strict=True)
    counts = ", ".join(f"{outcome} {count}" for outcome, count in Counter(outcomes).most_common())
    report(f"{len(outcomes)} seeds: {counts}", f"worst relative error of a coefficient {max(errors):.1e}")
