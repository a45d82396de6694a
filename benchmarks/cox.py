"""A Cox fit against the logistic fit of the same rows."""

from pathlib import Path

import numpy as np

from benchmarks.measure import interleave, logistic_rows, medians, ratio, report, timed, write_rows
from tests.support.network import ABNET

ROWS, COLUMNS, AGENTS = 1_000_000, 20, 8


def run(folder: Path, repeats: int) -> None:
    random, paths = np.random.default_rng(0), []
    for i in range(AGENTS):
        rows = logistic_rows(ROWS // AGENTS, COLUMNS, random)
        days = np.ceil(random.exponential(1000 * np.exp(-0.3 * rows[:, :3].sum(axis=1))))
        paths.append(write_rows(folder / f"{i}.csv", np.column_stack([days, rows]), "%.6g"))
    fit = [*ABNET, "fit", *paths, "--formula"]
    samples = interleave(
        {"cox": lambda: timed([*fit, "Surv(x1, y) ~ ."]), "logistic": lambda: timed([*fit, "y ~ . - x1"])},
        min(repeats, 3),
    )
    report(f"{ROWS} rows by {COLUMNS} columns: {medians(samples, 's')}", ratio(samples, "cox", "logistic"))
