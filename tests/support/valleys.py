"""Seeded valleys that lie askew to all coefficients: a bowl in rotated axes, of which one or three are the floor."""

import warnings

import numpy as np
from scipy.fft import dct, idct
from scipy.special import expit

import abnet
from tests.support.verdicts import ALGORITHMS, TOL, Trial

AGENTS = 3
FLOORS = {
    "plain": (lambda u, _: u, lambda u, _: np.ones_like(u)),
    "weak": (lambda u, weight: weight * u, lambda u, weight: np.full_like(u, weight)),
    "quartic": (lambda u, _: u**3, lambda u, _: 3 * u**2),
    "huber": (lambda u, weight: weight * np.tanh(u), lambda u, weight: weight * (1 - np.tanh(u) ** 2)),
    "flat": (lambda u, _: np.zeros_like(u), lambda u, _: np.zeros_like(u)),
    "hinge": (lambda u, _: np.minimum(u, 0), lambda u, _: 1.0 * (u < 0)),
    "exponential": (lambda u, _: -np.exp(-u.clip(-30)), lambda u, _: np.exp(-u.clip(-30))),
    "logistic": (lambda u, _: -expit(-u), lambda u, _: expit(u) * expit(-u)),
    "inverse": (lambda u, _: u / np.sqrt(1 + u**2) - 1, lambda u, _: (1 + u**2) ** -1.5),
    "slope": (lambda u, weight: np.full_like(u, -(weight**0.5)), lambda u, _: np.zeros_like(u)),
}
"""The slope and the curvature of each kind of floor."""
NO_MINIMUM = ("exponential", "logistic", "inverse", "slope")


class Valley:
    """The optimum is where the rotated point equals `centre`, if the floor has one."""

    def __init__(self, kind, seed, dimension, weight=None):
        random = np.random.default_rng(seed * 1000 + dimension)
        self.kind, self.dimension = kind, dimension
        drawn = 10.0 ** -random.uniform(0, 13)
        self.weight = weight or drawn
        self.heights = np.geomspace(1, 10 ** random.uniform(0, 3), dimension)
        is_dense = dimension <= 400 and seed % 3
        self.rotation = np.linalg.qr(random.normal(size=(dimension, dimension)))[0] if is_dense else None
        self.centre = random.normal(size=dimension)
        self.floor = random.choice(dimension, 3 if seed % 2 else 1, replace=False)
        self.centre[self.floor] = random.uniform(1, 5, len(self.floor))
        shifts = 0.3 * random.normal(size=(AGENTS, dimension))
        self.shifts = shifts - shifts.mean(axis=0)

    def offset(self, x):
        return (dct(x, norm="ortho") if self.rotation is None else self.rotation @ x) - self.centre

    def unrotated(self, u):
        return idct(u, norm="ortho", axis=0) if self.rotation is None else self.rotation.T @ u

    def gradient(self, x, shift):
        u = self.offset(x)
        slopes = self.heights * (u - shift)
        slopes[self.floor] = FLOORS[self.kind][0](u[self.floor], self.weight)
        return self.unrotated(slopes)

    def hessian(self, x):
        curvatures = self.heights.copy()
        curvatures[self.floor] = FLOORS[self.kind][1](self.offset(x)[self.floor], self.weight)
        return self.unrotated(self.unrotated(np.diag(curvatures)).T)

    def objectives(self, given=()):
        """Return the agents' objectives. They may be `given` a "hessian", and a "lower" bound that is never met."""
        lower = np.full(self.dimension, -np.inf)
        lower[self.unrotated(1.0 * np.isin(np.arange(self.dimension), self.floor)).argmax()] = -1e3
        members = {name: {"hessian": self.hessian, "lower": lower}[name] for name in given}
        return [abnet.Objective(self.dimension, lambda x, s=s: self.gradient(x, s), **members) for s in self.shifts]

    def error(self, x):
        """Return the distance to the nearest optimum, as a part of its size."""
        u = self.offset(x)
        if self.kind in ("flat", "hinge"):
            u[self.floor] = FLOORS[self.kind][0](u[self.floor], self.weight)
        return np.inf if self.kind in NO_MINIMUM else np.linalg.norm(u) / np.linalg.norm(self.centre)


def try_valley(kind, seed, dimension, given=(), weight=None):
    valley = Valley(kind, seed, dimension, weight)
    with warnings.catch_warnings(action="ignore"):
        result = abnet.minimize(valley.objectives(given), algorithm=ALGORITHMS[seed // 2 % len(ALGORITHMS)])
    error = valley.error(result.x)
    is_false = {
        "converged": error > 10 * max(result.accuracy or 0, TOL),
        "diverged": kind not in NO_MINIMUM,
        "infeasible": True,
        "round_limit": False,
    }
    return Trial(kind, result.status, is_false[result.status], error, result)
