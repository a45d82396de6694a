"""An objective that a test can hold up or break from outside, by making a file."""

import time
from pathlib import Path

import numpy as np


class Bowl:
    dimension = 3

    def __init__(self, name, signals="/nonexistent"):
        random = np.random.default_rng(list(name.encode()))
        self.centre, self.slope = random.normal(0, 3, 3), random.uniform(0.5, 2, 3)
        self.signals, self.name, self.calls = Path(signals), name, 0

    def gradient(self, x):
        self.calls += 1
        if (self.signals / f"raise-{self.name}").exists():
            raise ValueError("the sensor is unplugged")
        if self.calls == 300 and (hold := self.signals / f"hold-{self.name}").exists():
            (self.signals / "held").touch()
            while hold.exists():
                time.sleep(0.02)
        return self.slope * (x - self.centre) + np.tanh(x)
