"""A small synthetic table with numbers, a category and a yes/no target."""

import numpy as np
import pandas as pd

TRIANGLE = [("north", "south"), ("south", "east"), ("east", "north"), ("north", "east")]


def clinic(rows=90, seed=0):
    random = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "age": random.integers(20, 80, rows),
            "income": random.lognormal(9.5, 1, rows).round(2),
            "dose": random.normal(0, 2, rows).round(3),
            "city": random.choice(["Bern", "Genève", "Zürich Nord"], rows),
        }
    )
    chance = 1 / (1 + np.exp(1.5 - 0.03 * table["age"] - 0.3 * table["dose"]))
    return table.assign(sick=np.where(random.random(rows) < chance, "yes", "no"))


def clinics(folder, names=("north", "south", "east"), **more):
    """Writes a file for each, and returns their tables for network.toml."""
    for seed in range(len(names)):
        clinic(seed=seed).to_csv(folder / f"site{seed}.csv", index=False)
    return {name: {"data": str(folder / f"site{seed}.csv"), **more} for seed, name in enumerate(names)}
