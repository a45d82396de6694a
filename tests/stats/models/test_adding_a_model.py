"""The manual's way to add a model, followed on a copy of the source."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from tests.support.network import abnet, fitted
from tests.support.tables import clinics

ROOT = Path(__file__).parents[3]


def test_one_file_and_one_name_give_another_model(tmp_path):
    for package in ("abnet", "abnet_cli", "coordinator", "node_service"):
        shutil.copytree(ROOT / package, tmp_path / package)
    shutil.copy(ROOT / "examples/models/cloglog.py", tmp_path / "abnet/stats/models")
    registry = tmp_path / "abnet/stats/__init__.py"
    registry.write_text(registry.read_text().replace('"poisson"', '"poisson", "cloglog"'))
    assert "cloglog" in abnet("fit", "--help", cwd=tmp_path).stdout
    paths = [table["data"] for table in clinics(tmp_path).values()]
    found = fitted("fit", *paths, "--family", "cloglog", "--formula", "sick ~ age * dose", cwd=tmp_path)
    family = sm.families.Binomial(sm.families.links.CLogLog())
    model = smf.glm("I(1 * (sick == 'yes')) ~ age * dose", pd.concat(map(pd.read_csv, paths)), family=family)
    expected = model.fit(method="newton", tol=1e-12)
    assert list(found["coefficients"].values()) == pytest.approx(expected.params.tolist(), rel=1e-7)
    assert list(found["standard_errors"].values()) == pytest.approx(expected.bse.tolist(), rel=1e-6)
    assert found["aic"] == pytest.approx(expected.aic)
