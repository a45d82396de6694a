"""A wide LIBSVM file with a penalty, against scikit-learn."""

import json
import time
from pathlib import Path

import numpy as np
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.linear_model import LogisticRegression

from benchmarks.measure import peak_of_children, report
from tests.support.network import ABNET

ROWS, FEATURES, WORDS = 20_000, 50_000, 40


def run(folder: Path, repeats: int) -> None:
    """Like text: each row has some words, and a word's frequency falls with its rank."""
    random = np.random.default_rng(0)
    frequency = 1 / (np.arange(FEATURES) + 10.0)
    words = random.choice(FEATURES, ROWS * WORDS, p=frequency / frequency.sum())
    words[0] = FEATURES - 1
    x = sparse.csr_matrix((np.ones(len(words)), (np.repeat(np.arange(ROWS), WORDS), words)))
    y = random.random(ROWS) < 1 / (1 + np.exp(-x @ random.normal(0, 0.3, FEATURES)))
    dump_svmlight_file(x, 2 * y - 1, str(folder / "wide"), zero_based=False)
    started_s = time.perf_counter()
    peak = peak_of_children([*ABNET, "fit", folder / "wide", "--agents", 8, "--l2", 1, "--out", folder / "ours.json"])
    seconds, ours = time.perf_counter() - started_s, json.loads((folder / "ours.json").read_text())
    model = LogisticRegression(C=1, solver="newton-cg", tol=1e-13, max_iter=1000).fit(x, y)
    expected = np.concatenate([model.intercept_, model.coef_[0]])
    gap = np.linalg.norm(np.array(list(ours["coefficients"].values())) - expected) / np.linalg.norm(expected)
    report(
        f"{ROWS} rows, {FEATURES} features, 8 agents: {ours['status']} in {ours['rounds']} rounds, {seconds:.0f} s",
        f"relative distance to scikit-learn's answer {gap:.0e}",
        f"largest process {peak / 1e6:.0f} MB; dense, an agent's rows are {ROWS / 8 * FEATURES * 8 / 1e6:.0f} MB",
    )
