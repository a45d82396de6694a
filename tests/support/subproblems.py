"""Small problems in parts, with their pooled optimum from one solve of everything."""

import cvxpy as cp
import numpy as np

import abnet


def least(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def plant(number, money=1.0, demand=(30.0, 45.0, 20.0), **more):
    """One of several plants that meet a demand. Each answers for the same amount of it."""
    made = cp.Variable(3, nonneg=True, name="made")
    wanted = cp.Parameter(3, name="demand", value=np.array(demand))
    most = cp.Parameter(name="most", value=60.0)
    cost = money * ((10 + 3 * number) * cp.sum(made) + cp.sum_squares(made) / (10 + number))
    own = least(cost, made <= most, cp.abs(cp.diff(made)) <= 40)
    return abnet.Subproblem(own, balance={"goods": wanted - made}, inputs=["demand"], **more)


def plants(money=1.0):
    return [plant(number, money) for number in range(3)]


def shippers(money=1.0):
    """A linear programme. Two limits bind, and one never does."""
    parts = []
    for gains in ([5, 3], [4, 4.5], [1, 6]):
        load = cp.Variable(2, nonneg=True)
        own = cp.Problem(cp.Maximize(money * np.array(gains) @ load), [load <= 8])
        parts.append(abnet.Subproblem(own, limit={"hold": load - [4, 3], "crew": cp.sum(load) - 50}))
    return parts


def surveyors(money=1.0):
    """They agree on a matrix in metres and on an angle in thousandths, though one has no use for the angle."""
    parts = []
    for number, measured in enumerate(np.random.default_rng(4).normal(300, 50, (3, 2, 2))):
        corners, angle = cp.Variable((2, 2)), cp.Variable()
        cost = cp.sum(cp.huber(corners - measured, 20)) + 1e8 * cp.square(angle - number / 1000)
        parts.append(
            abnet.Subproblem(least(money * cost), equal={"corners": corners} | ({"angle": angle} if number else {}))
        )
    return parts


def radios(money=1.0):
    """Logarithmic utilities under a limit that is convex, and not affine."""
    signals = [cp.Variable(2) for _ in range(3)]
    return [
        abnet.Subproblem(least(-money * (1 + i) * cp.sum(cp.log(signal))), limit={"noise": cp.sum_squares(signal) - 2})
        for i, signal in enumerate(signals)
    ]


def pooled(parts, tol=1e-11):
    """Return the least total cost, and the prices by name."""
    rules = [rule for part in parts for rule in part.problem.constraints]
    priced = {}
    for kind in ("equal", "balance", "limit"):
        named = [getattr(part, kind) or {} for part in parts]
        for name in sorted({name for ties in named for name in ties}):
            terms = [ties[name] for ties in named if name in ties]
            if kind == "equal":
                rules += [term == terms[0] for term in terms[1:]]
            else:
                priced[name] = sum(terms) == 0 if kind == "balance" else sum(terms) <= 0
    signs = [-1 if isinstance(part.problem.objective, cp.Maximize) else 1 for part in parts]
    cost = sum(sign * part.problem.objective.expr for sign, part in zip(signs, parts, strict=True))
    problem = least(cost, *rules, *priced.values())
    try:
        value = problem.solve("CLARABEL", tol_gap_rel=tol, tol_feas=tol)
    except cp.SolverError:  # Clarabel's long steps stall on some exponential cones.
        value = problem.solve("CLARABEL", tol_gap_rel=tol, tol_feas=tol, max_step_fraction=0.8)
    return value, {name: rule.dual_value for name, rule in priced.items()}
