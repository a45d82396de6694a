"""Eight agent processes against pooling the rows, each as a whole command: real exports, long, wide and sparse."""

import json
import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import polars
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from benchmarks.measure import interleave, logistic_rows, medians, peak_of_children, ratio, report, timed
from tests.support.network import ABNET

AGENTS = 8
NUMBERS = [f"x{j + 1}" for j in range(19)]
LEVELS = {
    "sex": ["female", "male"],
    "smoker": ["current", "former", "never"],
    "stage": ["I", "II", "III", "IV"],
    "region": ["central", "east", "north", "south", "west"],
}
REGISTRY = ["--formula", "y ~ . - id - date - note"]
_FIT = """
fit = LogisticRegression(C=numpy.inf, solver="newton-cholesky", tol=1e-8).fit(x, y)
numpy.save(sys.argv[1], numpy.append(fit.intercept_, fit.coef_))
"""
_DENSE = f"""
import sys, numpy, polars
from sklearn.linear_model import LogisticRegression
rows = polars.concat([polars.read_csv(path) for path in sys.argv[2:]])
x, y = rows.drop("y").to_numpy(), rows["y"].to_numpy()
{_FIT}"""
_REGISTRY = f"""
import sys, numpy, polars
from sklearn.linear_model import LogisticRegression
used, levels = {[*NUMBERS, *LEVELS, "y"]}, {LEVELS}
rows = polars.concat([polars.read_csv(path, columns=used, null_values="NA") for path in sys.argv[2:]]).drop_nulls()
dummies = [(polars.col(name) == level).alias(name + level) for name in levels for level in levels[name][1:]]
x, y = rows.select(*{NUMBERS}, *dummies).cast(float).to_numpy(), rows["y"].to_numpy()
{_FIT}"""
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


def registry_files(folder: Path, rows: int, separator: str = ",", sites: int = AGENTS) -> list[Path]:
    """As R's write.csv leaves them, or with semicolons its write.csv2: row names and all text in quotes, and NA."""
    random, own = np.random.default_rng(0), rows // sites
    paths = [folder / f"registry{rows}-{ord(separator)}-{i}.csv" for i in range(sites)]
    for i, path in enumerate(paths):
        *x, y = logistic_rows(own, len(NUMBERS), random).T
        x[2][random.random(own) < 0.02] = np.nan
        columns = {
            "": np.arange(1, own + 1).astype(str),
            "id": np.char.add("P", (10**7 + i * own + np.arange(own)).astype(str)),
            "date": (np.datetime64("2015-01-01") + random.integers(0, 3000, own)).astype(str),
            **{name: np.round(values, 4) for name, values in zip(NUMBERS, x, strict=True)},
            **{name: random.choice(levels, own) for name, levels in LEVELS.items()},
            "note": random.choice(["", "Seen by phone, no change", 'Says "much better"; review in May'], own),
            "y": y.astype(int),
        }
        table = polars.DataFrame(columns, nan_to_null=True)
        options = {"separator": separator, "decimal_comma": separator == ";"}
        table.write_csv(path, quote_style="non_numeric", null_value="NA", **options)
    return paths


def _dumped(path: Path, x: sparse.csr_matrix, spread: float, random: np.random.Generator) -> Path:
    y = random.random(x.shape[0]) < 1 / (1 + np.exp(-x @ random.normal(0, spread, x.shape[1])))
    dump_svmlight_file(x, 2 * y - 1, str(path), zero_based=False)
    return path


def sparse_file(folder: Path, rows: int = 20_000, features: int = 50_000, words: int = 40) -> Path:
    """Like text: each row has some words, and a word's frequency falls with its rank."""
    random, frequency = np.random.default_rng(0), 1 / (np.arange(features) + 10.0)
    drawn = random.choice(features, rows * words, p=frequency / frequency.sum())
    drawn[0] = features - 1
    x = sparse.csr_matrix((np.ones(len(drawn)), (np.repeat(np.arange(rows), words), drawn)))
    return _dumped(folder / "sparse", x, 0.3, random)


def scaled_sparse_file(folder: Path, rows: int = 20_000, features: int = 50_000, words: int = 60) -> Path:
    """Rows of unit length, with the features at floor(features u^3) for uniform u."""
    random = np.random.default_rng(0)
    drawn = (features * random.random(rows * words) ** 3).astype(int)
    drawn[0] = features - 1
    x = sparse.csr_matrix((np.ones(len(drawn)), (np.repeat(np.arange(rows), words), drawn)))
    x.data[:] = words**-0.5
    return _dumped(folder / f"scaled{features}", x, 2.0, random)


def run(folder: Path, repeats: int) -> None:
    race = partial(_race, folder, repeats)
    commas, semicolons = (registry_files(folder, 1_000_000, separator) for separator in ",;")
    race(
        "registry files",
        commas,
        REGISTRY,
        _REGISTRY,
        semicolons=partial(timed, [*ABNET, "fit", *semicolons, *REGISTRY]),
    )
    for rows, columns in ((1_000_000, 50), (20_000, 800)):
        race(f"{rows} rows by {columns} columns", dense_files(folder, rows, columns), ["--target", "y"], _DENSE)
    race("sparse", [sparse_file(folder)], ["--agents", AGENTS, "--l2", 1], _SPARSE)
    race("sparse, with rows of unit length", [scaled_sparse_file(folder)], ["--agents", AGENTS, "--l2", 1], _SPARSE)


def _race(
    folder: Path, repeats: int, label: str, paths: list[Path], options: list[object], peer: str, **others
) -> None:
    fit = [*ABNET, "fit", *paths, *options, "--out", folder / "ours.json"]
    all_cores = {name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    contenders = {
        "newton": lambda: timed([*fit, "--algorithm", "newton"]),
        "tree": lambda: timed([*fit, "--algorithm", "tree"]),
        "ab": lambda: timed(fit),
        "pooled": lambda: timed([sys.executable, "-c", peer, folder / "pooled.npy", *paths], all_cores),
    }
    samples, peak = interleave(contenders | others, repeats), peak_of_children(fit) if repeats > 1 else None
    ours, pooled = json.loads((folder / "ours.json").read_text()), np.load(folder / "pooled.npy")
    gap = np.linalg.norm(list(ours["coefficients"].values()) - pooled) / np.linalg.norm(pooled)
    assert gap < 1e-5
    report(
        f"{label}: {medians(samples, 's')}; {ours['rounds']} rounds; the answers differ by {gap:.0e}",
        "; ".join(ratio(samples, name, "pooled") for name in ("ab", "tree", "newton")),
        *(ratio(samples, name, "ab") for name in others),
        *([f"largest process {peak / 1e6:.0f} MB"] if peak else []),
    )
