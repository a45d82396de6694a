"""Seeded problems of every awkward kind: is any verdict false, and how many runs say that they do not know?"""

from collections import Counter
from multiprocessing import Pool
from pathlib import Path

from benchmarks.measure import report
from tests.support.verdicts import KINDS, try_seed

SEEDS = 3024


def _outcome(seed: int) -> tuple[str, str]:
    trial = try_seed(seed)
    if trial.is_false:
        report(f"FALSE, seed {seed}, {trial.kind}: {trial.result.message} The error is {trial.error:.1e}.")
    return trial.kind, trial.grade


def run(folder: Path, repeats: int) -> None:
    with Pool() as pool:
        counts = Counter(pool.imap_unordered(_outcome, range(SEEDS * repeats // 5), 6))
    for kind in KINDS:
        report(f"{kind}: " + ", ".join(f"{counts[kind, word]} {word}" for word in ("true", "gave up", "false")))
