"""Eight agent processes against pooling the rows, each as a whole command: long, wide and sparse."""

import json
import os
import sys
from pathlib import Path

import numpy as np
import polars
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from benchmarks.measure import interleave, logistic_rows, medians, peak_of_children, ratio, report, timed
from tests.support.network import ABNET

AGENTS = 8
_DENSE = """
import sys, numpy, polars
from sklearn.linear_model import LogisticRegression
rows = polars.concat([polars.read_csv(path) for path in sys.argv[2:]])
x, y = rows.drop("y").to_numpy(), rows["y"].to_numpy()
fit = LogisticRegression(C=numpy.inf, solver="newton-cholesky", tol=1e-8).fit(x, y)
numpy.save(sys.argv[1], numpy.append(fit.intercept_, fit.coef_))
"""
_SPARSE = """
import sys, numpy
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import LogisticRegression
fit = LogisticRegression(C=1, solver="newton-cg", tol=1e-10, max_iter=1000).fit(*load_svmlight_file(sys.argv[2]))
numpy.save(sys.argv[1], numpy.append(fit.intercept_, fit.coef_))
"""


def dense_files(folder: Path, rows: int, columns: int) -> list[Path]:
    random, paths = np.random.default_rng(0), [folder / f"{rows}x{columns}-{i}.csv" for i in range(AGENTS)]
    names = [*(f"x{j + 1}" for j in range(columns)), "y"]
    for path in paths:
        table = polars.DataFrame(logistic_rows(rows // AGENTS, columns, random), names)
        table.cast({"y": int}).write_csv(path, float_precision=6)
    return paths


def sparse_file(folder: Path, rows: int = 20_000, features: int = 50_000, words: int = 40) -> Path:
    """Like text: each row has some words, and a word's frequency falls with its rank."""
    random, frequency = np.random.default_rng(0), 1 / (np.arange(features) + 10.0)
    drawn = random.choice(features, rows * words, p=frequency / frequency.sum())
    drawn[0] = features - 1
    x = sparse.csr_matrix((np.ones(len(drawn)), (np.repeat(np.arange(rows), words), drawn)))
    y = random.random(rows) < 1 / (1 + np.exp(-x @ random.normal(0, 0.3, features)))
    dump_svmlight_file(x, 2 * y - 1, str(folder / "sparse"), zero_based=False)
    return folder / "sparse"


def run(folder: Path, repeats: int) -> None:
    for rows, columns in ((1_000_000, 50), (20_000, 800)):
        paths = dense_files(folder, rows, columns)
        _race(f"{rows} rows by {columns} columns", folder, repeats, paths, ["--target", "y"], _DENSE)
    _race("sparse", folder, repeats, [sparse_file(folder)], ["--agents", AGENTS, "--l2", 1], _SPARSE)


def _race(label: str, folder: Path, repeats: int, paths: list[Path], options: list[object], peer: str) -> None:
    fit = [*ABNET, "fit", *paths, *options, "--out", folder / "ours.json"]
    all_cores = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    contenders = {
        "newton": lambda: timed([*fit, "--algorithm", "newton"]),
        "ab": lambda: timed(fit),
        "pooled": lambda: timed([sys.executable, "-c", peer, folder / "pooled.npy", *paths], all_cores),
    }
    samples, peak = interleave(contenders, min(repeats, 3)), peak_of_children(fit) if repeats > 1 else None
    ours, pooled = json.loads((folder / "ours.json").read_text()), np.load(folder / "pooled.npy")
    gap = np.linalg.norm(list(ours["coefficients"].values()) - pooled) / np.linalg.norm(pooled)
    assert gap < 1e-5
    report(
        f"{label}: {medians(samples, 's')}; {ours['rounds']} rounds; the answers differ by {gap:.0e}",
        f"{ratio(samples, 'ab', 'pooled')}; {ratio(samples, 'newton', 'pooled')}",
        *[f"largest process {(peak or 0) / 1e6:.0f} MB"] * bool(peak),
    )
