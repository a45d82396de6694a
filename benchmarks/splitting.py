"""Subproblems: the local solves of `split` beside ADMM's, a start from the last result, and the cost of a network."""

import runpy
import time
from multiprocessing import Pool
from pathlib import Path

import cvxpy as cp
import numpy as np

import abnet
from abnet.core.objectives.terms import CvxpyTerm, Solved
from abnet.core.objectives.ties import Ties
from benchmarks.measure import report
from tests.support.network import Network

PROBLEMS = Path(__file__).parents[2] / "shared/prototype/problems.py"
FAMILIES = ("dispatch", "bandwidth", "platoon", "svm", "charging", "median")
GRIDS = ("24_ieee_rts", "39_epri", "73_ieee_rts", "179_goc", "300_ieee", "588_sdet")
MOST_SOLVES = 1500


def parts(name: str, **options: float) -> list:
    problems = runpy.run_path(str(PROBLEMS))
    return list(problems["grid"](name) if name in GRIDS else problems[name](**options))


def subproblem(part) -> abnet.Subproblem:
    return abnet.Subproblem(part.problem, equal=part.equal, balance=part.balance, limit=part.limit)


def car(number: int) -> abnet.Subproblem:
    return subproblem(parts("charging")[number])


def admm(subproblems: list[abnet.Subproblem], best: float) -> int | None:
    """Return the solves until cost and mismatch are within 1e-6. It has one penalty, and balances its residuals."""
    ties = Ties(ties=list({tie.name: tie for each in subproblems for tie in each._compiled.ties}.values()))
    terms = [CvxpyTerm(ties, each, {}) for each in subproblems]
    at = np.concatenate([term.at for term in terms])
    cuts = np.cumsum([len(term.at) for term in terms])[:-1]
    is_equal = ties.is_of_kind("equal")[at]
    solved = [Solved(0.0 * term.at, 0.0 * term.at) for term in terms]
    agreed, dual, step = 0.0 * at, 0.0 * at, 1.0

    def mean(copies: np.ndarray) -> np.ndarray:
        return (np.bincount(at, copies) / np.bincount(at))[at]

    for count in range(1, MOST_SOLVES + 1):
        each = zip(terms, np.split(agreed - dual, cuts), solved, strict=True)
        solved = [term.solve(z, np.full_like(z, step), last) for term, z, last in each]
        x, slopes = (np.concatenate([own[k] for own in solved]) for k in (0, 1))
        mismatch = abs(np.where(is_equal, x - mean(x), mean(slopes))).max() / abs(np.where(is_equal, x, slopes)).max()
        if max(mismatch, abs(sum(own.solution.opt_val for own in solved) / best - 1)) < 1e-6:
            return count
        apart, moved = np.linalg.norm(x - mean(x)), np.linalg.norm(mean(x) - agreed) / step
        factor = 0.5 if apart > 10 * moved else 2 if moved > 10 * apart else 1
        agreed, dual, step = mean(x), (dual + x - mean(x)) * factor, step * factor
    return None


def _to_one_percent(subproblems: list[abnet.Subproblem], best: float) -> int:
    """Return the solves of the first run, of ever more rounds, whose best plan has the cost and the ties to 1%."""
    for rounds in range(5, MOST_SOLVES, 5):
        found = abnet.minimize(subproblems, tol=1e-6, max_rounds=rounds)
        if max(abs(found.value / best - 1), found.violation / abs(found.x).max()) < 1e-2:
            break
    return found.cost.solves


def _race(name: str) -> str:
    given = parts(name)
    best = runpy.run_path(str(PROBLEMS))["pooled"](given)
    subproblems = list(map(subproblem, given))
    found = abnet.minimize(subproblems, tol=1e-6)
    line = f"{name}: {found.status} in {found.cost.solves} solves, with the cost off by {found.value / best - 1:.0e}"
    line += f"; to 1% in {_to_one_percent(subproblems, best)}" if name in GRIDS else ""
    return line if name == GRIDS[-1] else f"{line}; ADMM {admm(subproblems, best) or f'over {MOST_SOLVES}'}"


def _shifted() -> str:
    """The second problems are new objects, which take over the first's record as a standing agent would keep it."""
    now, later = (list(map(subproblem, parts("dispatch", first_hour=hour))) for hour in (0, 0.1))
    first = abnet.minimize(now, tol=1e-6)
    for old, new in zip(now, later, strict=True):
        vars(new)["_documents"] = old._documents
    second = abnet.minimize(later, tol=1e-6, start=first)
    return f"dispatch 6 minutes later: {second.cost.solves} solves after {first.cost.solves}"


def _seconds_of_solves(car: abnet.Subproblem, rounds: int) -> tuple[float, float]:
    """Return the time of a car's solves on abnet's own matrices, and by CVXPY with the price as a parameter."""
    (load,) = car.limit.values()
    matrices = car._compiled.conic({})
    price = cp.Parameter(load.size, value=np.zeros(load.size))
    pulled = cp.Minimize(car.problem.objective.expr + price @ load + cp.sum_squares(load) / 2)
    problem = cp.Problem(pulled, car.problem.constraints)
    problem.solve(cp.CLARABEL)
    started_s = time.perf_counter()
    for round in range(rounds):
        matrices.solve(np.full(load.size, round / 10), np.ones(load.size), np.zeros(load.size))
    halfway_s = time.perf_counter()
    for round in range(rounds):
        price.value = np.full(load.size, round / 10)
        problem.solve(cp.CLARABEL)
    return halfway_s - started_s, time.perf_counter() - halfway_s


def _on_a_network(folder: Path) -> str:
    rounds = 100
    own_s, cvxpy_s = np.sum([_seconds_of_solves(subproblem(part), rounds) for part in parts("charging")], axis=0)
    agents = {f"car{i}": {"objective": "benchmarks.splitting:car", "options": {"number": i}} for i in range(8)}
    with Network(folder, agents, [], graph="exponential").up() as network:
        operator = abnet.connect(network.operator)
        operator.minimize(max_rounds=1)
        whole_s = min(operator.minimize(tol=0, max_rounds=rounds).seconds for _ in range(3))
    solves = f"their solves in turn {own_s:.2f} s, or by CVXPY {cvxpy_s:.2f} s"
    return f"8 cars on loopback: {rounds} rounds take {whole_s:.2f} s, and {solves}"


def run(folder: Path, repeats: int) -> None:
    if not PROBLEMS.exists():
        return report("skipped, as the public problems are not there")
    report(_on_a_network(folder))
    report(_shifted())
    with Pool() as pool:
        for line in pool.imap(_race, (*FAMILIES, *GRIDS)):
            report(line)
    return None
