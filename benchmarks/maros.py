"""The small convex QPs of Maros and Meszaros, with their constraints dealt out to three agents."""

import json
import warnings
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import abnet
from benchmarks.measure import report

FOLDER = Path(__file__).parents[2] / "shared/data/maros"
AGENTS = 3


def _objectives(path: Path) -> list[abnet.Objective]:
    stored = loadmat(path)
    hessian, rows = (stored[name].toarray() for name in "PA")
    linear, constant, lower, upper = (stored[name].ravel().astype(float) for name in "qrlu")
    n = len(linear)
    lower, upper = np.where(lower <= -1e20, -np.inf, lower), np.where(upper >= 1e20, np.inf, upper)
    sides = np.vstack([rows[:-n], -rows[:-n]]), np.r_[upper[:-n], -lower[:-n]]
    normals, levels = (side[np.isfinite(sides[1])] for side in sides)

    def objective(number: int) -> abnet.Objective:
        own, most = normals[number::AGENTS], levels[number::AGENTS]
        return abnet.Objective(
            n,
            lambda x: (hessian @ x + linear) / AGENTS,
            hessian=lambda x: hessian / AGENTS,
            value=lambda x: (x @ hessian @ x / 2 + linear @ x + constant[0]) / AGENTS,
            lower=lower[-n:] if number == 0 else None,
            upper=upper[-n:] if number == 0 else None,
            constraints=(lambda x: own @ x - most) if len(own) else None,
            jacobian=(lambda x: own) if len(own) else None,
        )

    return [objective(number) for number in range(AGENTS)]


def _outcome(path: Path) -> str:
    published = json.loads((FOLDER / "published.json").read_text())[path.stem]
    with warnings.catch_warnings(action="ignore"):
        found = abnet.minimize(_objectives(path), graph="ring", algorithm="newton", max_rounds=1000)
    is_right = abs(found.value - published) <= 1e-5 * max(abs(published), 1)
    if not (found.success and is_right):
        report(f"{path.stem}: {found.status} at {found.value:.8g}, where {published:.8g} is published. {found.message}")
    return "gave up" if found.status == "round_limit" else "solved" if found.success and is_right else "false"


def run(folder: Path, repeats: int) -> None:
    if not FOLDER.is_dir():
        return report("skipped, as the public data is not there")
    with Pool() as pool:
        outcomes = pool.map(_outcome, sorted(FOLDER.glob("*.mat")), 1)
    return report(", ".join(f"{outcomes.count(word)} {word}" for word in ("solved", "gave up", "false")))
