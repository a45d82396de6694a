"""Seeded subproblems with several ties, some of which nobody uses at the first prices. Half have odd units."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

import abnet
from tests.support.subproblems import least, pooled

TOL = 1e-6
MOST_ROUNDS = 1000


def market(random):
    """Plants buy fuel and share a cap on emissions, to serve a buyer."""
    demand = random.uniform(5, 50, random.integers(1, 5))
    for _ in range(random.integers(1, 4)):
        power = cp.Variable(len(demand), nonneg=True)
        cost = random.choice([0, 1, 4]) * cp.sum(power) + random.choice([0, 0.05]) * cp.sum_squares(power)
        emissions = cp.sum(power) if random.random() < 0.5 else cp.sum_squares(power) / demand.mean()
        bought = {"power": power, "fuel": -random.uniform(1, 3) * cp.sum(power)}
        yield cost, [power <= random.uniform(20, 100)], {"balance": bought, "limit": {"cap": emissions}}
    yield 0, [], {"limit": {"cap": cp.Constant(-random.uniform(0.3, 1.5) * demand.sum())}}
    fuel = cp.Variable(nonneg=True)
    yield random.choice([0, 0.5]) * fuel + 0.002 * cp.square(fuel), [], {"balance": {"fuel": fuel}}
    used = cp.Variable(len(demand), nonneg=True)
    costs = [-20 * cp.sum(used), cp.sum_squares(used - demand), -100 * cp.sum(cp.log(1 + used))]
    yield costs[random.integers(3)], [used <= demand], {"balance": {"power": -used}}


def chain(random):
    """Each stage makes its goods from those of the one before. The first may be too small."""
    stages = random.integers(3, 7)
    demand = random.uniform(1, 100, random.integers(1, 4))
    kind = str(random.choice(["equal", "balance", "limit"]))
    for stage in range(stages):
        made = cp.Variable(len(demand), nonneg=True)
        rules = [made >= demand] if stage == stages - 1 else []
        ties = {} if rules else {f"link{stage}": made if kind == "equal" else -made}
        if stage:
            ties[f"link{stage - 1}"] = random.uniform(0.5, 3) * made
        else:
            rules.append(made <= random.choice([1, 1e3, 1e3]) * demand)
        yield random.uniform(0, 3) * cp.sum(made) + random.choice([0, 0.01]) * cp.sum_squares(made), rules, {kind: ties}


def flow(random):
    """Three carriers own the roads of a network, with a balance at each town."""
    towns = random.integers(4, 9)
    roads = [(town, (town + 1) % towns) for town in range(towns)]
    roads += [random.choice(towns, 2, replace=False) for _ in range(towns)]
    for own in np.array_split(random.permutation(roads), 3):
        loads = cp.Variable(len(own), nonneg=True)
        signs = {town: (own[:, 0] == town) * 1.0 - (own[:, 1] == town) for town in np.unique(own)}
        balances = {f"town{town}": sign @ loads for town, sign in signs.items()}
        yield random.uniform(1, 5, len(own)) @ loads, [loads <= random.uniform(3, 12, len(own))], {"balance": balances}
    goods = cp.Constant(random.uniform(2, 9))
    yield 0, [], {"balance": {"town0": -goods, f"town{towns // 2}": goods}}


def storage(random):
    """A plant and some batteries meet a load, and hold a reserve."""
    hours = 12
    load = 20 + 10 * np.sin(np.arange(hours) / 2) + random.normal(size=hours)
    power, spare = cp.Variable((2, hours), nonneg=True)
    cost = random.choice([0, 0.05]) * cp.sum_squares(power) + random.uniform(1, 3, hours) @ power + 0.3 * cp.sum(spare)
    rules = [power + spare <= random.uniform(26, 45), cp.abs(cp.diff(power)) <= random.uniform(3, 9)]
    yield cost, rules, {"balance": {"power": load - power}, "limit": {"reserve": random.choice([0, 3]) - spare}}
    for _ in range(random.integers(1, 4)):
        charging = cp.Variable(hours)
        held = cp.Variable(hours, nonneg=True)
        charge = 5 + cp.cumsum(charging)
        rules = [charge >= held, charge <= 10, charge[-1] == 5, cp.abs(charging) + held <= 4]
        wear = random.choice([0, 0.1]) * cp.norm1(charging)
        yield wear, rules, {"balance": {"power": charging}, "limit": {"reserve": -held}}


def links(random):
    """Users send over one or two links, whose owner states their capacities."""
    capacities = random.uniform(1, 100, random.integers(2, 8))
    for _ in range(5):
        rate = cp.Variable(nonneg=True)
        route = random.choice(len(capacities), random.integers(1, 3), replace=False)
        utility = [cp.log(rate), cp.sqrt(rate), rate][random.integers(3)]
        yield -random.uniform(1, 5) * utility, [], {"limit": {f"link{link}": rate for link in route}}
    yield 0, [], {"limit": {f"link{link}": cp.Constant(-most) for link, most in enumerate(capacities)}}


KINDS = (market, chain, flow, storage, links)


class Trial(NamedTuple):
    kind: str
    status: str
    is_false: bool
    solves: int


def _in_units(parts, money, unit_of):
    for cost, rules, ties in parts:
        scaled = {kind: {name: unit_of(name) * tie for name, tie in named.items()} for kind, named in ties.items()}
        yield abnet.Subproblem(least(money * cost, *rules), **scaled)


def _adjustable(parts, names, random):
    """Return the parts with a factor on each cost and a shift in one agent's ties, and those parameters."""
    factors = [cp.Parameter(nonneg=True, value=1.0) for _ in parts]
    shift = cp.Parameter(value=0.0)
    shifted_agent = random.integers(len(parts))
    shifted_name = random.choice([None, *names])
    adjustable = []
    for agent, (cost, rules, ties) in enumerate(parts):
        shifts = {name: shift if agent == shifted_agent and shifted_name in (None, name) else 0 for name in names}
        ties = {kind: {name: tie + shifts[name] for name, tie in named.items()} for kind, named in ties.items()}
        adjustable.append((cost * factors[agent], rules, ties))
    return adjustable, factors, shift


def try_seed(seed, tol=TOL, again=False):
    """Solve a seeded problem. With `again`, then change it a little, and solve it from that result.

    A verdict is false if the pooled problem has another, or a cost that differs by over 100 tolerances.
    """
    random = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    parts = list(kind(random))
    orders = 4 * (seed // len(KINDS) % 2)
    money = 10 ** random.uniform(-orders, orders)
    names = sorted({name for _, _, ties in parts for named in ties.values() for name in named})
    units = dict(zip(names, 10 ** random.uniform(-orders, orders, len(names)), strict=True))
    if again:
        parts, factors, shift = _adjustable(parts, names, random)
    subproblems = list(_in_units(parts, money, units.get))
    found = abnet.minimize(subproblems, tol=tol, max_rounds=MOST_ROUNDS)
    if again and found.success:
        shift.value = random.choice([0, 0.01, 0.01, 1, -0.01])
        for factor in factors:
            factor.value = random.choice([0.1, 1, 1.1, 8])
        found = abnet.minimize(subproblems, tol=tol, max_rounds=MOST_ROUNDS, start=found)
    best, _ = pooled(list(_in_units(parts, 1, lambda name: 1)), tol=1e-8)
    is_false = found.status not in ("round_limit", "converged" if np.isfinite(best) else "infeasible")
    if found.success:
        is_false |= abs(found.value / money - best) > 100 * tol * max(abs(best), 1)
    return Trial(kind.__name__, found.status, is_false, found.cost.solves)
