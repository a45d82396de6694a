"""A million rows of CSV, against pandas and statsmodels; and how time and memory grow with the rows."""

import json
import os
import sys
from pathlib import Path

import numpy as np

from benchmarks.measure import interleave, logistic_rows, medians, peak_of_children, ratio, report, timed, write_rows
from tests.support.network import ABNET

ROWS, COLUMNS, AGENTS = 1_000_000, 50, 8
_POOLED = """
import sys, pandas, statsmodels.api as sm
rows = pandas.concat([pandas.read_csv(path) for path in sys.argv[2:]], ignore_index=True)
fit = sm.Logit(rows.pop("y"), sm.add_constant(rows)).fit(disp=0)
fit.bse, fit.params.to_json(sys.argv[1], double_precision=15)
"""


def run(folder: Path, repeats: int) -> None:
    random = np.random.default_rng(0)
    large, small = (
        [
            write_rows(folder / f"{rows}-{i}.csv", logistic_rows(rows // AGENTS, COLUMNS, random), "%.6g")
            for i in range(AGENTS)
        ]
        for rows in (ROWS, ROWS // 10)
    )
    whole = folder / "whole.csv"
    with whole.open("wb") as file:
        for i, path in enumerate(large):
            file.write(path.read_bytes().partition(b"\n")[2] if i else path.read_bytes())
    fit = [*ABNET, "fit", "--target", "y", "--graph", "g1"]
    all_cores = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    samples = interleave(
        {
            "abnet": lambda: timed([*fit, *large, "--out", folder / "ours.json"]),
            "pooled": lambda: timed([sys.executable, "-c", _POOLED, folder / "pooled.json", *large], all_cores),
            "abnet on one file": lambda: timed([*fit, whole, "--agents", AGENTS]),
            "a tenth of the rows": lambda: timed([*fit, *small]),
        },
        min(repeats, 3),
    )
    ours, pooled = (json.loads((folder / name).read_text()) for name in ("ours.json", "pooled.json"))
    gap = abs(np.array(list(ours["coefficients"].values())) - list(pooled.values())).max()
    assert gap < 1e-8
    matrix_mb, peak_mb = ROWS // AGENTS * (COLUMNS + 1) * 8 / 1e6, peak_of_children([*fit, *large]) / 1e6
    report(
        medians(samples, "s"),
        f"{ratio(samples, 'abnet', 'pooled')}; coefficients differ by {gap:.0e}",
        ratio(samples, "abnet on one file", "pooled"),
        ratio(samples, "abnet", "a tenth of the rows"),
        f"an agent's peak: {peak_mb:.0f} MB for a matrix of {matrix_mb:.0f} MB (bound {150 + 4 * matrix_mb:.0f} MB)",
    )
