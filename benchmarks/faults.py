"""The seeded fault simulation."""

import time
from collections import Counter
from multiprocessing import Pool
from pathlib import Path

from benchmarks.measure import report
from tests.support.faults import SEEDS_PER_PROBLEM, run_seed

SEEDS = 2000


def run(folder: Path, repeats: int) -> None:
    started_s = time.perf_counter()
    with Pool() as pool:
        faults = sum(pool.imap_unordered(run_seed, range(SEEDS), SEEDS_PER_PROBLEM), Counter())
    report(
        f"{SEEDS} seeds passed, in {time.perf_counter() - started_s:.0f} s",
        ", ".join(f"{name} {count:,}" for name, count in sorted(faults.items())),
    )
