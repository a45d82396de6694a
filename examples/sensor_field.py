"""Twelve sensors estimate one temperature field, though each sees only its own patch and some readings are wild.

The field is a sum of nine bumps with unknown heights. No sensor could find them alone.
"""

import numpy as np

import abnet

CENTRES = np.array([(x, y) for x in (0.2, 0.5, 0.8) for y in (0.2, 0.5, 0.8)])
HEIGHTS = np.array([3.0, 1.0, -2.0, 0.5, 4.0, 1.5, -1.0, 2.0, 2.5])


class Sensor:
    """An objective: the pseudo-Huber loss of this sensor's readings, which wild ones cannot pull far.

    In network.toml: objective = "sensor_field:Sensor" and options = { number = 3 }.
    """

    dimension = len(CENTRES)

    def __init__(self, number: int) -> None:
        random = np.random.default_rng(number)
        places = (np.array(divmod(number, 4)) + random.random((40, 2))) / (3, 4)
        self.bumps = np.exp(-((places[:, None] - CENTRES) ** 2).sum(axis=2) / 0.05)
        self.readings = self.bumps @ HEIGHTS + 0.05 * random.standard_t(2, len(places))

    def gradient(self, heights: np.ndarray) -> np.ndarray:
        misfit = self.bumps @ heights - self.readings
        return self.bumps.T @ (misfit / np.sqrt(1 + (misfit / 0.5) ** 2))


if __name__ == "__main__":
    radio = [(i, (i + hop) % 12) for i in range(12) for hop in (1, 4)]
    result = abnet.fit([Sensor(number) for number in range(12)], graph=radio)
    print(result.message)
    print("found:", np.round(list(result.coefficients.values()), 1))
    print("true: ", HEIGHTS)
