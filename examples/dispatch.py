"""Five power stations meet a day's demand at the least cost, and none shows its costs or its limits."""

import cvxpy as cp
import numpy as np

import abnet

HOURS = 24
DEMAND_MW = 620 + 230 * np.sin((np.arange(HOURS) - 9) * np.pi / 12)


class Station:
    """A station whose cost is base p + curve p^2 an hour. Each answers for a fifth of the demand."""

    def __init__(self, base: float, curve: float, most_mw: float, ramp_mw: float) -> None:
        self.plan_mw = cp.Variable(HOURS, name="plan_mw")
        cost = base * cp.sum(self.plan_mw) + curve * cp.sum_squares(self.plan_mw)
        limits = [self.plan_mw >= most_mw / 10, self.plan_mw <= most_mw, cp.abs(cp.diff(self.plan_mw)) <= ramp_mw]
        own = cp.Problem(cp.Minimize(cost), limits)
        self.subproblem = abnet.Subproblem(own, balance={"power": DEMAND_MW / 5 - self.plan_mw})


def stations() -> list[Station]:
    return [
        Station(base=14, curve=0.012, most_mw=350, ramp_mw=10),
        Station(base=19, curve=0.015, most_mw=250, ramp_mw=20),
        Station(base=23, curve=0.02, most_mw=200, ramp_mw=30),
        Station(base=28, curve=0.03, most_mw=150, ramp_mw=60),
        Station(base=36, curve=0.05, most_mw=100, ramp_mw=100),
    ]


if __name__ == "__main__":
    grid = stations()
    found = abnet.minimize([station.subproblem for station in grid], graph="ring", tol=1e-6)
    print(found.message)
    print("hour   price  demand  plans")
    for hour, price in enumerate(found.prices["power"]):
        plans = (f"{station.plan_mw.value[hour]:5.0f}" for station in grid)
        print(f"{hour:02d}:00  {price:5.2f}  {DEMAND_MW[hour]:6.0f}", *plans)
