"""Whatever abnet decides for the user, it says."""

import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.approvals import RunRequest
from abnet.core.rules.gate import Gate
from abnet.core.rules.policy import CautiousPolicy, Policy
from abnet.stats.data.source import as_source
from abnet.stats.design.reading import read_for_run
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite
from tests.support.tables import clinic

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = clinic(60)[["age", "dose", "sick"]]
LINEAR = {"target": "age", "family": "linear", "agents": 2}


def fit(folder, table, **settings):
    table.to_csv(folder / "site.csv", index=False)
    return abnet.fit(folder / "site.csv", **LINEAR | settings)


def with_rows(table, *rows):
    return pd.concat([table, *(pd.DataFrame([row]) for row in rows)], ignore_index=True)


@pytest.mark.parametrize("word", ["Total", "Gesamt", "合計", ""])
@pytest.mark.parametrize("summaries", [["sum"], ["mean"], ["sum", "mean"]])
def test_totals_are_left_out_and_named(tmp_path, word, summaries):
    table = TABLE[["age", "dose"]].assign(patient="P")
    rows = [{**table[["age", "dose"]].agg(how), "patient": word} for how in summaries]
    result = fit(tmp_path, with_rows(table, *rows), features=["dose"], agents=7)
    assert result.coefficients == pytest.approx(fit(tmp_path, table, features=["dose"]).coefficients)
    assert "row 62 holds the total or the mean" in result.warnings[0]


def test_no_ordinary_row_is_taken_for_totals():
    for seed in range(3000):
        random = np.random.default_rng(seed)
        rows, draws = random.integers(6, 60), [random.poisson, random.exponential, random.lognormal, random.normal]
        columns = {name: np.round(draws[random.integers(4)](0.7, size=rows), random.integers(3)) for name in "abc"}
        assert not read_for_run(
            as_source(columns), Settings(target="a"), Gate(Policy(), RunRequest(None, None, 1))
        ).summary_rows, seed


@pytest.mark.parametrize(
    ("name", "values", "is_id"),
    [
        ("n", np.arange(1001, 1061), True),
        ("lfd", np.random.default_rng(0).permutation(60), True),
        ("patient_id", np.random.default_rng(0).choice(10**6, 60, replace=False), True),
        ("income", np.random.default_rng(0).choice(10**6, 60, replace=False), False),
    ],
)
def test_a_running_id_gets_a_warning(tmp_path, name, values, is_id):
    assert [f'"{name}" looks like an id' in w for w in fit(tmp_path, TABLE.assign(**{name: values})).warnings] == [
        True
    ] * is_id


def test_the_table_names_the_event_and_the_references(tmp_path):
    table = clinic().assign(sick=lambda t: t["sick"].map({"yes": "Checked", "no": "Unchecked"}))
    shown = str(fit(tmp_path, table, target="sick", family="logistic"))
    assert "The event is sick = Unchecked." in shown and "Reference level: city = Bern." in shown


@pytest.mark.parametrize("levels", [["250.1", "250.10", "250.2"], ["AA", "Aa", "b"]])
def test_merged_spellings_are_named_and_can_be_kept_apart(tmp_path, levels):
    table = TABLE.assign(code=levels * 20)
    assert f'"{levels[0]}" = "{levels[1]}"' in fit(tmp_path, table, categorical=["code"]).warnings[0]
    exact = fit(tmp_path, table, categorical=["code"], exact_levels=True)
    assert (list(exact.coefficients)[3:], exact.warnings) == ([f"code[{level}]" for level in levels[1:]], [])
    scores = abnet.predict(exact, tmp_path / "site.csv")
    assert pd.Series(scores - table["age"]).groupby(table["code"]).mean().abs().max() < 1e-9
    apart = abnet.fit(
        [TABLE.assign(code=[level, levels[2]] * 30) for level in levels[:2]], target="sick", categorical="code"
    )
    assert "the sites' spellings were merged" in apart.warnings[0]


def test_a_word_that_costs_rows_is_named_and_can_be_kept(tmp_path, cli):
    table = TABLE.assign(region=["NA"] * 3 + ["EU", "AS", "EU"] * 19, dose=TABLE["dose"].mask(TABLE.index == 9, -99))
    assert '3 in "region" (written "NA")' in fit(tmp_path, table).warnings[0]
    words = ["fit", tmp_path / "site.csv", "--simulate", "--target", "sick", "--missing", "-99,-98"]
    kept = cli(*words, "--json", "--out", tmp_path / "m.json").json
    assert kept["rows"] == 59 and "region[NA]" in kept["coefficients"]
    assert np.flatnonzero(np.isnan(abnet.predict(tmp_path / "m.json", tmp_path / "site.csv"))).tolist() == [9]


def test_sites_that_share_no_level():
    letters = TABLE.assign(sick=TABLE["sick"].str[0].str.upper())
    assert "share no level" in abnet.fit([TABLE, letters], **LINEAR).warnings[0]


def test_warnings_keep_a_sites_values_to_itself():
    table = TABLE.assign(code=["Secret", "SECRET", "b"] * 20, dose=TABLE["dose"].mask(TABLE.index == 9, 7654321))
    sites = {"south": TableSite(as_source(table), CautiousPolicy.checked({"min_agents": 1}))}
    warnings = local_simulator(build_graph("ring", ["south"]), sites).run(Settings(target="sick")).warnings
    assert "is extreme" in warnings[0] and "were merged" in warnings[1]
    assert "secret" not in str(warnings).lower() and "7654321" not in str(warnings)


def test_predictions_line_up_with_the_rows(tmp_path, cli):
    (tmp_path / "m.json").write_text(fit(tmp_path, TABLE).model_dump_json())
    (tmp_path / "new.csv").write_text('dose,sick\n,\n1,no\n\n,\n2,maybe\n3,yes\n"",""\n')
    scores = pd.read_csv(io.StringIO(cli("predict", tmp_path / "m.json", tmp_path / "new.csv").out))["prediction"]
    assert len(scores) == len(pd.read_csv(tmp_path / "new.csv"))
    assert scores.notna().tolist() == [False, True, False, False, True, False]


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_json_is_valid_in_any_locale_and_local_files_shadow_nothing(tmp_path, encoding):
    TABLE.rename(columns={"dose": "dosé😀"}).to_csv(tmp_path / "site.csv", index=False)
    source = (Path(__file__).parents[3] / "examples/push_pull.py").read_text()
    (tmp_path / "coordinator.py").write_text(source)
    (tmp_path / "uvicorn.py").write_text("raise SystemExit(9)")
    words = [Path(sys.executable).with_name("abnet"), "fit", "site.csv", "--target", "sick", "--json"]
    variables = os.environ | {"PYTHONIOENCODING": encoding}
    printed = subprocess.check_output([*words, "--algorithm", "coordinator:PUSH_PULL"], cwd=tmp_path, env=variables)
    assert "dosé😀" in json.loads(printed)["coefficients"]
