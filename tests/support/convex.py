"""Seeded convex objectives with known optima: far from zero, with flat tails, exponential walls and mixed scales."""

import warnings

import numpy as np

import abnet
from tests.support.problems import random_edges

# Each is a rising slope that is zero at 0 alone, and its derivative.
SHAPES = [
    (lambda u: u, np.ones_like),
    (lambda u: u / np.sqrt(1 + u * u), lambda u: (1 + u * u) ** -1.5),
    (np.tanh, lambda u: 1 / np.cosh(np.minimum(abs(u), 300)) ** 2),
    (np.expm1, np.exp),
    (np.sinh, np.cosh),
    (lambda u: u**3 + 1e-3 * u, lambda u: 3 * u * u + 1e-3),
    (lambda u: np.clip(u, -1, 1), lambda u: 1.0 * (abs(u) < 1)),
    (np.arcsinh, lambda u: (1 + u * u) ** -0.5),
]
WALLS = (3, 4)


def random_objective(seed):
    """Each site's terms have their own zeros, and a pull that makes the total gradient vanish at the optimum."""
    random = np.random.default_rng(seed)
    n, p = random.integers(2, 7), random.integers(1, 6)
    kinds = random.integers(len(SHAPES), size=p) if random.random() < 0.6 else np.full(p, random.integers(len(SHAPES)))
    distance = random.choice([-1, 1], p) * 10 ** random.uniform(-1, random.choice([1, 3, 6]), p)
    distance = np.where(np.isin(kinds, WALLS), np.clip(distance, -40, 40), distance)
    turn = np.linalg.qr(random.normal(size=(p, p)))[0] if random.random() < 0.4 else np.eye(p)
    is_turned = abs(np.diag(turn)).min() < 1
    inward = turn / 10 ** (random.uniform(-1, 1, p) * random.choice([0, 2, 5]))
    heights = 10 ** (random.uniform(-1, 1, p) * random.choice([0, 2] if is_turned else [0, 2, 6]))
    optimum, zeros = np.linalg.solve(inward, distance), distance + random.normal(0, 0.5, (n, p))

    def shape(u, order):
        with np.errstate(all="ignore"):
            return heights * np.array([SHAPES[kind][order](value) for kind, value in zip(kinds, u, strict=True)])

    pull = sum(shape(distance - zero, 0) for zero in zeros) / n
    with_hessian = random.random() < 0.5
    sites = [
        {"dimension": p, "gradient": lambda x, zero=zero: (shape(inward @ x - zero, 0) - pull) @ inward}
        | ({"hessian": lambda x, zero=zero: inward.T * shape(inward @ x - zero, 1) @ inward} if with_hessian else {})
        for zero in zeros
    ]
    return sites, random_edges(n, random), optimum


def try_seed(seed, **settings):
    """The result, and the worst relative error of a coefficient."""
    sites, edges, optimum = random_objective(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result = abnet.fit(sites, graph=edges, **settings)
    found = np.array(list(result.coefficients.values())) if result.coefficients else np.nan
    return result, abs(found / optimum - 1).max()
