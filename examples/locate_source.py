"""Eight stations find the sources of a leak along a pipeline, and how much each releases.

Any of 40 places may leak. No release is negative, and one operator knows that its valve limits place 30. Those bounds
alone single out the few real sources.
"""

import numpy as np

import abnet

PLACES = np.arange(40.0)
LEAKS = {11: 5.0, 30: 2.0}


class Station:
    """An objective: the squared misfit of the concentrations that one station measures along its stretch."""

    dimension = len(PLACES)
    names = [f"km {place:.0f}" for place in PLACES]
    lower = np.zeros(dimension)

    def __init__(self, number: int) -> None:
        random = np.random.default_rng(number)
        self.spread = np.exp(-abs(5 * (number + random.random((15, 1))) - PLACES) / 2)
        self.readings = self.spread[:, list(LEAKS)] @ list(LEAKS.values()) + random.normal(0, 0.01, 15)
        self.upper = np.where((PLACES == 30) & (number == 6), 2.0, np.inf)

    def gradient(self, releases: np.ndarray) -> np.ndarray:
        return self.spread.T @ (self.spread @ releases - self.readings)


if __name__ == "__main__":
    result = abnet.fit([Station(number) for number in range(8)], graph="ring")
    print(result.message)
    print("found:", {place: round(release, 1) for place, release in result.coefficients.items() if release > 0.1})
    print("true: ", LEAKS)
