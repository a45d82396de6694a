"""Seeded problems whose true verdict and answer are known by construction, in units that span twelve orders.

Each is built around its optimum: the smooth terms get the pull that meets the optimality conditions there.
"""

import warnings
from typing import NamedTuple

import numpy as np

import abnet

KINDS = (
    "smooth",
    "kinks",
    "bounds",
    "set",
    "constraints",
    "prox",
    "flat",
    "no objective",
    "infeasible",
    "unbounded",
    "single precision",
    "noise",
)
ALGORITHMS = ("ab", "tree", "newton")
TOL = 1e-8


class Trial(NamedTuple):
    kind: str
    status: str
    is_false: bool
    error: float
    result: abnet.Solution

    @property
    def grade(self):
        if self.is_false:
            return "false"
        return "gave up" if self.status == "round_limit" else "true"


class Case:
    """x is `units` times u, and the problem is of ordinary size in u."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.kind = KINDS[seed // len(ALGORITHMS) % len(KINDS)]
        self.n, self.p = int(random.integers(2, 5)), int(random.integers(2, 6))
        spread = random.choice([0, 0, 2, 6])
        self.units = 10 ** random.uniform(-spread, spread, self.p) * 10 ** random.uniform(-1, 1)
        self.height = 10 ** random.uniform(-3, 3)
        self.best = random.choice([-1, 1], self.p) * random.uniform(0.3, 3, self.p)
        self.seen = np.eye(self.p)
        """The directions in which the answer is unique."""
        self.members = [{} for _ in range(self.n)]
        self.truth = "converged"
        pull = getattr(self, self.kind.replace(" ", "_"))()
        if pull is not None:
            self._add_smooth_terms(pull)
        is_far = random.random() < 0.25
        self.start = (self.units * random.normal(size=self.p) * 10 ** random.uniform(2, 6)).tolist() if is_far else None

    def _add_smooth_terms(self, pull):
        """Give each agent a smooth term, such that their gradients sum to `pull` at the optimum."""
        random = self.random
        bend = random.choice([0, 3])
        for members in self.members:
            rows = random.normal(size=(self.p + 1, len(self.seen))) @ self.seen
            targets = rows @ self.best + random.normal(size=self.p + 1)
            kinked = members.get("gradient", np.zeros_like)

            def slope(u, rows=rows, targets=targets):
                return (rows @ u - targets + bend * np.tanh(rows @ u - targets)) @ rows

            members["gradient"] = lambda u, slope=slope, kinked=kinked: slope(u) + kinked(u)
            pull = pull - slope(self.best)
        first = self.members[0]["gradient"]
        self.members[0]["gradient"] = lambda u: first(u) + pull

    def objectives(self):
        return [self._in_units(number, members) for number, members in enumerate(self.members)]

    def _in_units(self, number, members):
        own = dict(members)
        if "gradient" in members:
            own["gradient"] = lambda x: (
                self._spoilt(members["gradient"], x / self.units, number) * self.height / self.units
            )
        return abnet.Objective(self.p, **own)

    def _spoilt(self, gradient, u, number):
        if self.kind == "single precision":
            return gradient(u.astype(np.float32)).astype(np.float32)
        if self.kind == "noise":  # It is the same at the same point, as that of an inner solver is.
            return gradient(u) + self.blur * np.random.default_rng([number, *u.view(np.uint32)]).normal(size=self.p)
        return gradient(u)

    def _half_space(self, normal, level):
        row = normal / self.units
        return lambda x: x - max(row @ x - level, 0) * row / (row @ row)

    def smooth(self):
        return np.zeros(self.p)

    single_precision = smooth

    def noise(self):
        self.blur = 10 ** self.random.uniform(-7, -3)
        return np.zeros(self.p)

    def kinks(self):
        rows = self.random.normal(size=(3, self.p))
        gaps = self.random.choice([0, 0, 1], 3) * self.random.normal(size=3)
        signs = np.where(gaps, np.sign(gaps), self.random.uniform(-0.9, 0.9, 3))
        self.members[-1]["gradient"] = lambda u: np.sign(rows @ (u - self.best) + gaps) @ rows
        return -signs @ rows

    def bounds(self):
        is_active = self.random.random(self.p) < 0.5
        self.members[-1]["lower"] = (self.best - ~is_active * self.random.uniform(0.1, 2, self.p)) * self.units
        return is_active * self.random.uniform(0.1, 5, self.p)

    def set(self):
        normal = self.random.normal(size=self.p)
        self.members[-1]["project"] = self._half_space(normal, normal @ self.best)
        return -self.random.uniform(0.1, 5) * normal

    def constraints(self):
        centres = self.best + self.random.normal(size=(2, self.p))
        slack = np.array([0, self.random.choice([0, 1])])
        most = ((self.best - centres) ** 2).sum(axis=1) + slack
        self.members[-1]["constraints"] = lambda x: ((x / self.units - centres) ** 2).sum(axis=1) - most
        self.members[-1]["jacobian"] = lambda x: 2 * (x / self.units - centres) / self.units
        return -(self.random.uniform(0.1, 3, 2) * (slack == 0)) @ (2 * (self.best - centres))

    def prox(self):
        gaps = self.random.choice([0, 1], self.p) * self.random.normal(size=self.p)
        centre, weights = (self.best - gaps) * self.units, self.height / self.units
        self.members[-1]["prox"] = lambda x, step: x - (x - centre).clip(-weights * step, weights * step)
        return -np.where(gaps, np.sign(gaps), self.random.uniform(-0.9, 0.9, self.p))

    def flat(self):
        self.seen = np.linalg.qr(self.random.normal(size=(self.p, self.p)))[0][1:]
        return np.zeros(self.p)

    def no_objective(self):
        self.normals = self.random.normal(size=(self.n, self.p))
        self.levels = self.normals @ self.best + self.random.uniform(0.05, 1, self.n)
        for members, normal, level in zip(self.members, self.normals, self.levels, strict=True):
            members["project"] = self._half_space(normal, level)

    def infeasible(self):
        self.truth = "infeasible"
        normal = self.random.normal(size=self.p)
        self.members[0]["project"] = self._half_space(normal, normal @ self.best)
        self.members[1]["project"] = self._half_space(-normal, -normal @ self.best - 10 ** self.random.uniform(-3, 0))
        return np.zeros(self.p)

    def unbounded(self):
        self.truth = "diverged"
        self.seen = np.eye(self.p)[1:]
        return np.eye(self.p)[0] * self.random.normal()

    def error(self, x):
        """Return the worst relative error of a coefficient, from the nearest answer."""
        u = x / self.units
        if self.kind == "no objective":
            return max(((self.normals @ u - self.levels) / (abs(self.normals) @ abs(u) + 1e-300)).max(), 0.0)
        nearest = u - self.seen @ (u - self.best) @ self.seen
        return abs(u - nearest).max() / abs(nearest).max() if self.kind == "flat" else abs(u / nearest - 1).max()


def try_seed(seed):
    """A verdict is false if it is not the true one, or if its accuracy is more than ten times too good."""
    case = Case(seed)
    settings = {"algorithm": ALGORITHMS[seed % len(ALGORITHMS)], "graph": "ring", "start": case.start, "tol": TOL}
    with warnings.catch_warnings(action="ignore"):
        result = abnet.minimize(case.objectives(), **settings)
    error = case.error(result.x) if case.truth == "converged" else np.nan
    is_too_good = result.success and not error <= 10 * max(result.accuracy or TOL, 1e-13)
    is_false = result.status != "round_limit" and (result.status != case.truth or is_too_good)
    return Trial(case.kind, result.status, is_false, error, result)
