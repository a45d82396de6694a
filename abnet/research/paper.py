"""The experiment of section IV. The paper leaves the rows per agent and the penalty open; these are our choices."""

from pathlib import Path

import numpy as np

from abnet.base.arrays import Array
from abnet.core.graphs.graph import numbered
from abnet.stats.settings.fit import Settings

AGENTS = 8
FEATURES = 5
ROWS = 200
L2 = 1.0
SEED = 2018
TARGET = "y"


def paper_data(agents: int = AGENTS, seed: int = SEED, rows: int = ROWS) -> dict[str, dict[str, Array]]:
    """Return each agent's columns: Gaussian features of variance 2, and labels from a fair coin."""
    # The legacy generator's stream is frozen, so the figures do not move with NumPy's version.
    random = np.random.RandomState(seed)
    return {
        name: {f"x{j}": random.normal(0, np.sqrt(2), rows) for j in range(1, FEATURES + 1)}
        | {TARGET: random.randint(0, 2, rows).astype(np.float64)}
        for name in numbered(agents)
    }


def write_csv(columns: dict[str, Array], path: Path) -> None:
    np.savetxt(path, np.column_stack(list(columns.values())), "%.17g", ",", header=",".join(columns), comments="")


def pooled_optimum(data: dict[str, dict[str, Array]]) -> Array:
    """Fit all the rows together by Newton's method. The answer serves only to measure the residual."""
    rows = np.vstack([np.column_stack([np.ones(len(columns[TARGET])), *columns.values()]) for columns in data.values()])
    x = rows[:, :-1]
    y = rows[:, -1]
    penalty = np.diag([0.0] + [L2] * FEATURES)
    optimum = np.zeros(1 + FEATURES)
    for _ in range(12):
        mean = 1 / (1 + np.exp(-x @ optimum))
        optimum -= np.linalg.solve(x.T * (mean * (1 - mean)) @ x + penalty, x.T @ (mean - y) + penalty @ optimum)
    return optimum


def demo_settings(data: dict[str, dict[str, Array]]) -> Settings:
    plain = {"target": TARGET, "l2": L2, "precondition": "none", "tol": 1e-11}
    return Settings.checked(plain | {"reference": pooled_optimum(data).tolist()})
