"""Seeded problems with sets, constraints, prox terms and bounds at random agents, and SciPy's answer to each."""

import warnings

import numpy as np
from scipy.optimize import minimize

import abnet
from tests.support.problems import random_edges

KINDS = ("ball", "halfspace", "plane", "box", "ellipsoid", "linear", "l1", "bounds")


def _smooth(random, p, scale, centre):
    """A quadratic or a logistic-like loss, as its value and gradient."""
    rows = random.normal(size=(p + 2, p)) * 10 ** random.uniform(-0.5, 0.5, p)
    targets = rows @ (centre + random.normal(size=p))
    bend = random.choice([0, 3])

    def value(x):
        u = rows @ x - targets
        return scale * (u @ u / 2 + bend * np.logaddexp(u, -u).sum())

    return value, lambda x: scale * (rows @ x - targets + bend * np.tanh(rows @ x - targets)) @ rows


def _add(kind, site, random, inside, scale):
    """Give a site one more member that `inside` satisfies. Return SciPy's constraint, and the weight of an L1 term."""
    p = len(inside)
    normal, margin = random.normal(size=p), random.uniform(0.05, 1)
    centre = inside + random.normal(size=p)
    radius, level = np.linalg.norm(centre - inside) + margin, normal @ inside + margin
    if kind == "ball":
        site["project"] = lambda x: centre + (x - centre) * radius / max(np.linalg.norm(x - centre), radius)
        return ("ineq", lambda x: radius**2 - (x - centre) @ (x - centre)), 0
    if kind == "halfspace":
        site["project"] = lambda x: x - max(normal @ x - level, 0) * normal / (normal @ normal)
        return ("ineq", lambda x: level - normal @ x), 0
    if kind == "plane":
        site["project"] = lambda x: x - normal @ (x - inside) * normal / (normal @ normal)
        return ("eq", lambda x: normal @ (x - inside)), 0
    if kind in ("box", "bounds"):
        low, high = inside - random.uniform(0.05, 2, p), inside + random.uniform(0.05, 2, p)
        site |= {"project": lambda x: x.clip(low, high)} if kind == "box" else {"lower": low, "upper": high}
        return ("ineq", lambda x: np.r_[x - low, high - x]), 0
    if kind == "l1":
        weight = scale * random.uniform(1, 20)
        site["prox"] = lambda x, step: x - x.clip(-weight * step, weight * step)
        return None, weight
    rows, units = random.normal(size=(3, p)), 10 ** random.uniform(-3, 3)
    if kind == "linear":
        site |= {"constraints": lambda x: units * (rows @ (x - inside) - margin), "jacobian": lambda x: units * rows}
    else:
        most = np.sum((rows @ (inside - centre)) ** 2) + margin
        site["constraints"] = lambda x: units * (np.sum((rows @ (x - centre)) ** 2) - most)
        site["jacobian"] = lambda x: 2 * units * rows @ (x - centre) @ rows
    return ("ineq", lambda x: -site["constraints"](x) / units), 0


def random_problem(seed):
    """Return the sites, their edges, and the answer of SLSQP, in which an L1 term is a sum of bounds t >= |x|."""
    random = np.random.default_rng(seed)
    n, p, scale = random.integers(2, 9), random.integers(2, 7), 10 ** random.uniform(-3, 3)
    inside, centre = random.normal(size=p), random.normal(0, 3, p)
    values, gradients = zip(*(_smooth(random, p, scale, centre) for _ in range(n)), strict=True)
    sites = [{"dimension": p, "gradient": gradient} for gradient in gradients]
    held, l1 = [], 0
    for kind in random.choice(KINDS[:-1] if seed % 2 else KINDS, random.integers(1, 5), replace=False):
        member = {"l1": "prox", "bounds": "lower", "linear": "jacobian", "ellipsoid": "jacobian"}.get(kind, "project")
        free = [site for site in sites if member not in site]
        if free:
            constraint, weight = _add(kind, free[random.integers(len(free))], random, inside, scale)
            held += [constraint] if constraint else []
            l1 += weight
    constraints = [{"type": kind, "fun": lambda v, f=f: f(v[:p])} for kind, f in held]
    constraints.append({"type": "ineq", "fun": lambda v: np.r_[v[p:] - v[:p], v[p:] + v[:p]]})
    unit = scale * n * 100

    def pooled(v):
        total = sum(f(v[:p]) for f in values) + l1 * v[p:].sum()
        return total / unit, np.r_[sum(g(v[:p]) for g in gradients), np.full(p, l1)] / unit

    answer = np.r_[inside, abs(inside) + 1]
    for _ in range(3):
        answer = minimize(pooled, answer, jac=True, method="SLSQP", constraints=constraints, options={"ftol": 1e-16}).x
    return sites, random_edges(n, random), answer[:p]


def without_constraints(sites):
    return [(site["dimension"], site["gradient"]) for site in sites]


def try_seed(seed, **settings):
    """The result, its distance from SciPy's answer as a part of that, and the result without the constraints."""
    sites, edges, answer = random_problem(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        result, free = (abnet.fit(each, graph=edges, **settings) for each in (sites, without_constraints(sites)))
    found = np.array(list(result.coefficients.values())) if result.coefficients else np.nan
    return result, np.linalg.norm(found - answer) / max(np.linalg.norm(answer), 0.1), free
