"""Eight sensors follow a target that circles, though each measures it along only one direction.

A longer step makes the lag shorter, until the network cannot mix as fast and the run diverges.
"""

import sys

import numpy as np

import abnet

ROUNDS = 600
STEPS = np.geomspace(0.025, 1.6, 13)


def position(round: int) -> np.ndarray:
    return np.array([np.cos(round / 100), np.sin(round / 100)])


class Sensor:
    """An objective that moves: the squared misfit of the latest reading along this sensor's direction."""

    dimension = 2

    def __init__(self, number: int) -> None:
        self.direction = np.array([np.cos(number * np.pi / 8), np.sin(number * np.pi / 8)])
        self.advance(0)

    def advance(self, round: int) -> None:
        self.reading = self.direction @ position(round)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self.direction * (self.direction @ x - self.reading)


def lag(step_size: float) -> float:
    """Return the agents' mean distance from the target in the last round, or infinity if they diverge."""
    plain = {"precondition": "none", "step_size": step_size, "tol": 0, "max_rounds": ROUNDS, "trace": ROUNDS}
    result = abnet.fit([Sensor(number) for number in range(8)], graph="g1", start=position(0), **plain)
    if result.status == "diverged":
        return np.inf
    return np.linalg.norm(result.trace.x[-1] - position(ROUNDS), axis=1).mean()


def draw(lags: list[float], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((5, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.loglog(STEPS, lags, "o-")
    axes.set(xlabel="step", ylabel="mean distance from the target", ylim=(min(lags) / 2, 2))
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    lags = list(map(lag, STEPS))
    for step_size, distance in zip(STEPS, lags, strict=True):
        print(f"step {step_size:.3f}: lag {distance:.3g}")
    if sys.argv[-1].endswith(".png"):
        draw(lags, sys.argv[-1])
