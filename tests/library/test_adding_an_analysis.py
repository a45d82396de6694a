"""The manual's way to add an analysis, followed on a copy of the source."""

import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from tests.support.network import Network, abnet, fitted
from tests.support.tables import TRIANGLE, clinics

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def code(tmp_path_factory):
    folder = tmp_path_factory.mktemp("code")
    for package in ("abnet", "abnet_cli", "coordinator", "node_service"):
        shutil.copytree(ROOT / package, folder / package)
    shutil.copy(ROOT / "examples/analyses/mean.py", folder / "abnet/stats/analyses")
    registry = folder / "abnet/stats/__init__.py"
    registry.write_text(registry.read_text().replace("ANALYSES = {", 'ANALYSES = {"mean": "A pooled mean.",'))
    return folder


def test_one_file_and_one_name_give_the_command_python_and_rest(code, tmp_path):
    sites = clinics(tmp_path)
    paths = [table["data"] for table in sites.values()]
    expected = [{"column": "dose", "mean": pytest.approx(pd.concat(map(pd.read_csv, paths))["dose"].mean())}]
    assert "--column" in abnet("mean", "--help", cwd=code).stdout
    assert fitted("mean", *paths, "--column", "dose", "--simulate", cwd=code)["table"] == expected
    with Network(tmp_path, sites, TRIANGLE, code=code) as network:
        run = network.up().fit(analysis="mean", column="dose")
        assert (run["status"], run["table"]) == ("completed", expected)
        program = (
            f"import abnet; a = abnet.mean({paths}, column='dose'); "
            f"assert a.table == abnet.connect({str(network.operator)!r}).mean(column='dose').table; print(a)"
        )
        assert "dose" in subprocess.check_output([sys.executable, "-c", program], cwd=code, text=True)
