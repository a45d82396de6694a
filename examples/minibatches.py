"""AB on minibatches: a fixed step stops at a floor of noise, and a falling one goes on. Name a .png for the figure."""

import sys

import numpy as np

import abnet

AGENTS, ROWS, UNKNOWNS, BATCH = 8, 200, 5, 10
ROUNDS, STEP = 3000, 0.1
random = np.random.default_rng(0)
FEATURES = random.normal(size=(AGENTS, ROWS, UNKNOWNS))
TARGETS = FEATURES @ np.ones(UNKNOWNS) + random.normal(size=(AGENTS, ROWS))
OPTIMUM = np.linalg.lstsq(FEATURES.reshape(-1, UNKNOWNS), TARGETS.ravel())[0]


class Minibatches:
    """One agent's mean squared error, on the rows that were drawn for the round."""

    dimension = UNKNOWNS

    def __init__(self, number: int) -> None:
        self.number = number
        self.batch = np.arange(ROWS)

    def advance(self, round: int) -> None:
        # The draw depends on the round alone, so a run that is resumed sees the same batches.
        self.batch = np.random.default_rng([self.number, round]).integers(ROWS, size=BATCH)

    def gradient(self, x: np.ndarray) -> np.ndarray:
        features = FEATURES[self.number, self.batch]
        return (features @ x - TARGETS[self.number, self.batch]) @ features / len(self.batch)


def distances(step_decay: float | None) -> np.ndarray:
    """Return the agents' mean distance to the optimum, in every tenth round."""
    agents = [Minibatches(number) for number in range(AGENTS)]
    found = abnet.minimize(
        agents, precondition="none", step_size=STEP, step_decay=step_decay, tol=0, max_rounds=ROUNDS, trace=10
    )
    return np.linalg.norm(np.array(found.trace.x) - OPTIMUM, axis=2).mean(axis=1)


def draw(curves: dict[str, np.ndarray], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure((6, 3.4), layout="constrained")
    axes = figure.subplots()
    for name, curve in curves.items():
        axes.semilogy(10 * np.arange(len(curve)), curve, label=name)
    axes.set(xlabel="round", ylabel="mean distance to the optimum")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    curves = {"a fixed step": distances(None), "a falling step": distances(20)}
    for name, curve in curves.items():
        print(f"With {name} the distance ends near {curve[-30:].mean():.3f}.")
    if sys.argv[-1].endswith(".png"):
        draw(curves, sys.argv[-1])
