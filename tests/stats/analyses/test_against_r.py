"""Curves, validation and the lasso's path against R, on the synthetic file in tests/reference."""

import json

import pytest

import abnet
from tests.stats.models.test_against_r import REFERENCE, assert_matches

EXPECTED = json.loads((REFERENCE / "analyses.json").read_text())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_an_analysis_equals_that_of_r(name):
    expected = dict(EXPECTED[name])
    settings = dict(expected.pop("settings"))
    result = getattr(abnet, settings.pop("analysis"))(REFERENCE / "trial.csv", agents=3, **settings)
    assert result.succeeded
    found = result.model_dump()
    for field in ("table", "medians", "path", "calibration"):
        found[field] = {key: [record[key] for record in found[field]] for key in expected.get(field, ())}
    assert_matches(found, expected, 1e-6)
