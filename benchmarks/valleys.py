"""Seeded valleys that lie askew to all coefficients: which verdicts are false, as the problem gets wider?"""

from collections import Counter
from itertools import product
from multiprocessing import Pool
from pathlib import Path

from benchmarks.measure import report
from tests.support.valleys import FLOORS, try_valley

SEEDS = 6
GIVEN = {
    30: ((), ("hessian",), ("lower",)),
    210: ((), ("hessian",), ("lower",)),
    1200: ((), ("lower",)),
}


def _outcome(case: tuple[str, int, int, tuple[str, ...]]) -> str:
    trial = try_valley(*case)
    if trial.is_false:
        is_flat = any("flat" in warning for warning in trial.result.warnings)
        report(f"FALSE, {case}: {trial.status}{' on a flat' * is_flat}. The error is {trial.error:.1e}.")
    return trial.grade


def run(folder: Path, repeats: int) -> None:
    with Pool() as pool:
        for dimension, givens in GIVEN.items():
            counts = Counter(pool.imap_unordered(_outcome, product(FLOORS, range(SEEDS), [dimension], givens)))
            words = ", ".join(f"{counts[word]} {word}" for word in ("true", "gave up", "false"))
            report(f"{dimension} coefficients: {words}")
