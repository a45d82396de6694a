"""Seeded random graphs and regression problems."""

import numpy as np
import pandas as pd
import scipy.sparse


def random_edges(n, random):
    """A ring in random order with a few chords: strongly connected, and seldom balanced."""
    order = random.permutation(n).tolist()
    chords = random.integers(0, n, (random.integers(1, 2 * n), 2)).tolist()
    return [(order[i], order[(i + 1) % n]) for i in range(n)] + [tuple(chord) for chord in chords]


def random_problem(seed):
    """Uneven sites with correlated columns on wild scales, sometimes sorted by a column or by the target."""
    random = np.random.default_rng(seed)
    family = ["logistic", "linear", "poisson"][seed % 3]
    n, p, rows = random.integers(1, 10), random.integers(1, 8), random.integers(150, 600)
    x = random.standard_normal((rows, p)) @ (np.eye(p) + random.uniform(0, 1.5) * random.standard_normal((p, p)))
    if random.random() < 0.3:
        x[:, 0] = np.exp(x[:, 0] / x[:, 0].std())
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    group = random.choice(3, rows, p=[0.6, 0.3, 0.1])
    z = x @ random.normal(0, random.uniform(0.2, 1.5) / np.sqrt(p), p) + 0.4 * group + random.normal(-0.5, 0.7)
    y = {
        "logistic": lambda: (random.random(rows) < 1 / (1 + np.exp(-z))).astype(float),
        "linear": lambda: (z + random.standard_normal(rows)) * 10 ** random.uniform(-4, 6),
        "poisson": lambda: random.poisson(np.exp(np.minimum(z + random.uniform(0, 3), 8))).astype(float),
    }[family]()
    x = (x + random.normal(0, 10, p)) * 10 ** random.uniform(-5, 5, p)
    table = pd.DataFrame(x, columns=[f"v{j}" for j in range(p)]).assign(group=np.array(list("abc"))[group], y=y)
    if order := [None, None, "y", "v0", "group"][random.integers(5)]:
        table = table.sort_values(order, kind="stable")
    cuts = np.sort(random.choice(np.arange(1, rows), n - 1, replace=False))
    return [table.iloc[part] for part in np.split(np.arange(rows), cuts)], random_edges(n, random), family


def pooled_fit(table, family):
    """statsmodels, on columns scaled to unit size so that its own rounding does not count against us."""
    import statsmodels.api as sm

    x = sm.add_constant(pd.get_dummies(table.drop(columns="y"), drop_first=True).astype(float))
    scale = x.abs().mean()
    if family == "linear":
        fit = sm.OLS(table["y"], x / scale).fit()
    else:
        kind = sm.families.Binomial() if family == "logistic" else sm.families.Poisson()
        fit = sm.GLM(table["y"], x / scale, kind).fit(tol=1e-13)
    return fit, scale.to_numpy()


def word_counts(rows=8000, features=5000, each=20, seed=0):
    """Rows like text, in which most columns are rare, and their labels."""
    random = np.random.default_rng(seed)
    frequency = 1 / (np.arange(features) + 10.0)
    drawn = random.choice(features, rows * each, p=frequency / frequency.sum())
    x = scipy.sparse.csr_array((np.ones(len(drawn)), (np.repeat(np.arange(rows), each), drawn)), (rows, features))
    return x, np.where(random.random(rows) < 1 / (1 + np.exp(-x @ random.normal(0, 0.3, features))), 1, 0)


def sorted_blocks(x, y, sites):
    """The rows sorted by their label and cut into blocks, so that nearly every site sees one class alone."""
    return [(x[rows], y[rows]) for rows in np.array_split(np.argsort(y, kind="stable"), sites)]
