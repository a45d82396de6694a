"""Every model against R, on the synthetic files in tests/reference. `make.R` there wrote the answers."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import abnet
from abnet.stats import FAMILIES
from abnet.stats.settings.fit import Settings

REFERENCE = Path(__file__).parents[2] / "reference"
EXPECTED = json.loads((REFERENCE / "expected.json").read_text())


def assert_matches(found, expected, tolerance):
    """A list in R's answer stands for the values of a dict, in order."""
    if isinstance(expected, dict):
        for name, value in expected.items():
            assert_matches(found[name], value, tolerance)
    else:
        values = list(found.values()) if isinstance(found, dict) else found
        as_numbers = partial(np.array, dtype=float)  # A null is NaN on both sides.
        assert as_numbers(values) == pytest.approx(as_numbers(expected), rel=tolerance, abs=1e-9, nan_ok=True)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("algorithm", ["ab", "tree", "newton"])
@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_equals_that_of_r(name, algorithm):
    expected = dict(EXPECTED[name])
    settings, tolerance = expected.pop("settings"), expected.pop("tolerance", 1e-6)
    result = abnet.fit(REFERENCE / "trial.csv", agents=3, graph="ring", algorithm=algorithm, **settings)
    assert result.status == "converged"
    assert_matches(result.model_dump(), expected, tolerance)


def test_every_family_has_a_case():
    assert {Settings.checked(case["settings"]).family for case in EXPECTED.values()} == set(FAMILIES)
