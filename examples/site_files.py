"""Fit one model across three clinics' synthetic files, each kept in its own way, and predict for a new patient."""

from pathlib import Path

import abnet

files = sorted((Path(__file__).parent / "clinics").glob("*.csv"))
result = abnet.fit(files, target="relapsed", graph=[("north", "south"), ("south", "east"), ("east", "north")])
print(result)

(risk,) = abnet.predict(result, {"age": [70], "dose": [1.5], "smoker": ["yes"]})
print(f"\nRisk for a 70-year-old smoker on dose 1.5: {risk:.2f}")
