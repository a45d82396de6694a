"""Six cars charge overnight on one feeder. None shows when it is home, or how much it needs."""

import sys

import cvxpy as cp
import numpy as np

import abnet

HOURS = np.arange(18, 32)
TARIFF = np.array([34, 36, 31, 26, 22, 19, 16, 14, 13, 15, 18, 23, 29, 33])
"""In cents for a kWh."""
FEEDER_KW = 18.0
CARS = [(18, 30, 30.0), (19, 31, 22.0), (21, 32, 26.0), (18, 28, 18.0), (22, 30, 24.0), (20, 29, 15.0)]
"""When each comes home and leaves, and the kWh that it needs."""


def car(arrives: int, leaves: int, need_kwh: float) -> abnet.Subproblem:
    power = cp.Variable(len(HOURS), nonneg=True, name="power")
    most_kw = 7.0 * ((arrives <= HOURS) & (leaves > HOURS))
    own = cp.Problem(cp.Minimize(TARIFF @ power), [power <= most_kw, cp.sum(power) == need_kwh])
    return abnet.Subproblem(own, limit={"feeder": power - FEEDER_KW / len(CARS)})


def draw(plans: list[np.ndarray], prices: list[float], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 4.2), layout="constrained")
    load, price = figure.subplots(2, sharex=True)
    for plan, below in zip(plans, np.cumsum([0 * HOURS, *plans], axis=0), strict=False):
        load.bar(HOURS, plan, bottom=below)
    load.axhline(FEEDER_KW, color="black", linestyle="--")
    load.set(ylabel="kW, by car", ylim=(0, 1.15 * FEEDER_KW))
    price.bar(HOURS, TARIFF, color="lightgrey", label="tariff")
    price.bar(HOURS, prices, bottom=TARIFF, color="black", label="the feeder's price")
    price.set(xlabel="hour", ylabel="cents for a kWh", xticks=HOURS, xticklabels=HOURS % 24)
    price.legend(loc="upper center", ncols=2, frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    cars = [car(*habits) for habits in CARS]
    found = abnet.minimize(cars, graph="ring", tol=1e-6)
    print(found)
    if sys.argv[-1].endswith(".png"):
        draw([each.problem.var_dict["power"].value for each in cars], found.prices["feeder"], sys.argv[-1])
