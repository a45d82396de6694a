"""A study file, from the command, from Python and on a network."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import abnet
from abnet.stats import find_analysis
from abnet.stats.results.result import read_result
from tests.support.network import Network
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
EXAMPLE = Path(__file__).parents[3] / "examples/study"
FILES = sorted(EXAMPLE.glob("*.csv"))


def test_a_network_gives_the_numbers_of_the_simulator(tmp_path, cli):
    expected = abnet.run_study(EXAMPLE / "study.toml", FILES, graph="ring")
    names = [path.stem for path in FILES]
    agents = {path.stem: {"data": str(path), "policy": {"min_level_count": 0}} for path in FILES}
    with Network(tmp_path, agents, list(pairwise([*names, names[0]]))).up() as network:
        assert (
            cli("study", EXAMPLE / "study.toml", "--network", network.operator, "--out", tmp_path / "report").status
            == 0
        )
        for name, result in expected.items():
            found = read_result(tmp_path / "report" / f"{name}.json")
            assert (found.table, found.metrics, found.coefficients) == (
                result.table,
                result.metrics,
                result.coefficients,
            )
        saved = cli("validate", "--network", network.operator, "--model", tmp_path / "report/main.json", "--json")
        assert saved.json["metrics"] == abnet.validate(FILES, model=expected["main"]).metrics
        body = {"analysis": "validate", "model": str(tmp_path / "report/main.json")}
        assert network.request("coordinator", "POST", "/v1/runs", json=body).status_code == 422


def test_every_mistake_is_named_before_anything_runs(tmp_path, cli):
    analyses = {"fine": {"formula": "died ~ age"}, "../up": {"formula": "died ~"}, "c": {"analysis": "descibe"}}
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"analyses": analyses}))
    done = cli("study", tmp_path / "study.toml", *FILES, "--simulate", "--out", tmp_path / "report")
    assert done.status == 2 and not (tmp_path / "report").exists()
    assert all(cause in done.err for cause in ("a name of its own", "At character", 'Did you mean "describe"'))


def test_one_failure_loses_nothing_and_users_text_stays_text(tmp_path, cli):
    mark = "</script><img src=x>"
    trial().assign(sex=lambda t: t["sex"].replace("m", mark)).to_csv(tmp_path / "site.csv", index=False)
    analyses = {"broken": {"formula": "died ~ nothing"}, "main": {"formula": "died ~ sex"}}
    (tmp_path / "study.toml").write_text(tomli_w.dumps({"title": mark, "analyses": analyses}))
    done = cli("study", tmp_path / "study.toml", tmp_path / "site.csv", "--simulate", "--out", tmp_path / "report")
    assert done.status == 2
    assert [read_result(tmp_path / f"report/{name}.json").status for name in analyses] == ["failed", "converged"]
    page = (tmp_path / "report/index.html").read_text()
    assert "<img src=x" not in page and "sex = &lt;/script&gt;" in page and "has no column" in page


def test_a_report_draws_a_spline_in_place_of_its_coefficients(tmp_path):
    table = trial(200)
    (tmp_path / "study.toml").write_text('[analyses.main]\nformula = "died ~ ns(age, 3) + arm"\nexponentiate = true')
    result = abnet.run_study(tmp_path / "study.toml", table, out=tmp_path)["main"]
    page = (tmp_path / "index.html").read_text()
    assert "ns(age, 3)1" not in page and "<td>ns(age, 3)</td>" in page and "odds ratio by ns(age, 3)" in page
    line = find_analysis("fit").figures(result, result.settings)[1].data[-1]
    ages = [*line["x"], table["age"].mean()]
    link = abnet.predict(result, {"age": ages, "arm": ["a"] * len(ages)}, type="link")
    assert line["y"] == pytest.approx(np.exp(link[:-1] - link[-1]))
