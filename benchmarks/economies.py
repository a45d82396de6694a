"""Seeded subproblems with several ties: is any verdict of `split` false, and how many solves does it take?"""

from collections import Counter
from multiprocessing import Pool
from pathlib import Path
from statistics import median

import abnet
from benchmarks.measure import report
from tests.support.economies import KINDS, Trial, try_seed

SEEDS = 500


def _trial(seed: int) -> Trial:
    try:
        return try_seed(seed)
    except abnet.AbnetError as error:
        report(f"Seed {seed}: {error}")
        return Trial(KINDS[seed % len(KINDS)].__name__, "failed", False, 0)


def run(folder: Path, repeats: int) -> None:
    with Pool() as pool:
        trials = pool.map(_trial, range(SEEDS * repeats // 5), 5)
    for kind in KINDS:
        own = [trial for trial in trials if trial.kind == kind.__name__]
        ends = Counter("FALSE" if trial.is_false else trial.status for trial in own)
        solves = [trial.solves for trial in own]
        report(f"{kind.__name__}: {dict(ends)}; a median of {median(solves):.0f} solves, and at most {max(solves)}")
