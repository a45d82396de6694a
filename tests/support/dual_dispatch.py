"""A dispatch of five power stations, stated without a subproblem.

They minimise the dual, whose variables are the hourly prices. A gradient is the plan that earns a station the most at
those prices, less its share of the demand. So the gradients sum to zero just where supply meets demand.
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

HOURS = 24
DEMAND_MW = 620 + 230 * np.sin((np.arange(HOURS) - 9) * np.pi / 12)
CHANGES = np.diff(np.eye(HOURS), axis=0)


class Station:
    """An objective: the most that one station can earn at some prices. Its cost is base p + curve p^2 an hour."""

    dimension = HOURS
    names = [f"{hour:02d}:00" for hour in range(HOURS)]

    def __init__(self, base: float, curve: float, most_mw: float, ramp_mw: float, share: float = 0.2) -> None:
        self.base = base
        self.curve = curve
        self.most_mw = most_mw
        self.ramp = LinearConstraint(CHANGES, -ramp_mw / most_mw, ramp_mw / most_mw)
        self.share = share
        self.plan_mw = None

    def best_plan(self, prices: np.ndarray) -> np.ndarray:
        """Return the plan within its limits that is nearest to the one that it would choose without them."""
        unlimited = (prices - self.base) / (2 * self.curve * self.most_mw)
        nearest = minimize(
            lambda load: (load @ (load / 2 - unlimited), load - unlimited),
            np.full(HOURS, 0.5),
            jac=True,
            method="SLSQP",
            bounds=[(0.1, 1)] * HOURS,
            constraints=self.ramp,
            options={"ftol": 1e-15},
        )
        return self.most_mw * nearest.x

    def gradient(self, prices: np.ndarray) -> np.ndarray:
        return self.best_plan(prices) - self.share * DEMAND_MW

    def finish(self, prices: np.ndarray) -> None:
        self.plan_mw = self.best_plan(prices)


def stations() -> list[Station]:
    return [
        Station(base=14, curve=0.012, most_mw=350, ramp_mw=10),
        Station(base=19, curve=0.015, most_mw=250, ramp_mw=20),
        Station(base=23, curve=0.02, most_mw=200, ramp_mw=30),
        Station(base=28, curve=0.03, most_mw=150, ramp_mw=60),
        Station(base=36, curve=0.05, most_mw=100, ramp_mw=100),
    ]
