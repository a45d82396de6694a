"""Fit one model across three clinics' files, each kept in its own way, and predict for a new patient."""

import tempfile
from pathlib import Path

import numpy as np

import abnet

random = np.random.default_rng(0)


def write_clinic(path: Path, rows: int, separator: str, decimal: str) -> Path:
    age, dose, smoker = random.integers(30, 85, rows), random.gamma(2, 1, rows), random.random(rows) < 0.3
    relapsed = random.random(rows) < 1 / (1 + np.exp(3 - 0.05 * age + 0.4 * dose - 0.9 * smoker))
    lines = [["age", "dose", "smoker", "relapsed"]]
    for a, d, s, r in zip(age, dose, smoker, relapsed, strict=True):
        lines.append([str(a), f"{d:.2f}".replace(".", decimal), "yes" if s else "no", "yes" if r else "no"])
    path.write_text("".join(separator.join(line) + "\n" for line in lines))
    return path


with tempfile.TemporaryDirectory() as folder:
    files = [
        write_clinic(Path(folder, "north.csv"), 300, ",", "."),
        write_clinic(Path(folder, "south.csv"), 120, ";", ","),
        write_clinic(Path(folder, "east.tsv"), 45, "\t", "."),
    ]
    result = abnet.fit(files, target="relapsed", graph=[("north", "south"), ("south", "east"), ("east", "north")])

print(result)
(risk,) = abnet.predict(result, {"age": [70], "dose": [1.5], "smoker": ["yes"]})
print(f"\nRisk for a 70-year-old smoker on dose 1.5: {risk:.2f}")
