"""Contrasts, against R's emmeans and against contrasts by hand in R."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import Policy
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.results.curves import curves_of_fit
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite

REFERENCE = Path(__file__).parents[2] / "reference"
TRIAL = REFERENCE / "trial.csv"
ANSWERS = json.loads((REFERENCE / "questions.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fit(formula, **settings):
    return abnet.fit(TRIAL, agents=3, algorithm="newton", formula=formula, **settings)


@pytest.mark.parametrize("name", ANSWERS["contrast"])
def test_every_family_agrees_with_r(name):
    expected = ANSWERS["contrast"][name]
    model = fit(**expected["settings"])
    found = abnet.contrast(
        model, at={"age": 68, "Sex": "M", "arm": "c", "w": 1}, versus={"age": 45, "arm": "a", "w": 2}
    )
    record = found.records[-1]
    assert [record["estimate"], record["std_error"]] == pytest.approx(
        [expected["estimate"], expected["std_error"]], rel=2e-4
    )
    assert record.get("ratio") == (pytest.approx(np.exp(record["estimate"])) if model.design.ratio else None)
    assert record.get("class") == ("top" if name == "multinomial" else None)
    if "emmeans" in expected:
        at_mean = abnet.contrast(model, at={"arm": "c"}, versus={"arm": "a"})
        assert at_mean.model_dump(include=set(expected["emmeans"])) == pytest.approx(expected["emmeans"], rel=1e-6)


def test_a_curve_is_the_contrast_at_each_value_and_an_offset_counts():
    model = fit("visits ~ ns(age, df = 3) * sex + log(dose) + offset(log(years))", family="poisson")
    for at, versus in [({"sex": "m"}, {"sex": "f"}), ({"sex": "m"}, {"age": 50}), ({}, {})]:
        curve = abnet.contrast(model, at=at, versus=versus, along="age")
        for record in curve.table[::20]:
            other = versus or {"age": pd.read_csv(TRIAL)["age"].mean()}
            single = abnet.contrast(model, at=at | {"age": record["value"]}, versus=other)
            assert record == pytest.approx({"value": record["value"], **single.records[0]})
    assert abnet.contrast(model, at={"years": 6}, versus={"years": 2}).ratio == pytest.approx(3)
    assert abnet.contrast(model, along="dose").table[0]["value"] > 0
    assert [row["value"] for row in abnet.contrast(model, at={"age": 60}, versus={"age": 50}, along="sex").table] == [
        "f",
        "m",
    ]


def test_the_command_prints_saves_and_draws(cli, tmp_path):
    (tmp_path / "m.json").write_text(fit("died ~ poly(age, 2) * sex + factor(copies)").model_dump_json())
    words = ["contrast", tmp_path / "m.json", "--at", "sex=m, copies=3", "--versus", "sex=f"]
    text = cli(*words).out
    assert "sex = m against sex = f, at age = 5" in text and f"{cli(*words, '--json').json['ratio']:.4g}" in text
    assert cli(*words, "--along", "age", "--values", "40,50,60", "--out", tmp_path / "all").status == 0
    assert pd.read_csv(tmp_path / "all/contrast.csv")["value"].tolist() == [40, 50, 60]
    assert all((tmp_path / f"all/contrast.{ending}").stat().st_size > 1000 for ending in ("html", "png"))
    assert "pairs such as" in cli(*words, "--at", "age").err and "overwrite" in cli(*words, "--out", words[1]).err


@pytest.mark.parametrize(
    ("settings", "rows", "cause"),
    [
        ({"l2": 1}, {}, "penalised"),
        ({"max_rounds": 1}, {}, "did not converge"),
        ({}, {"versus": {"dose": 0}}, r"log\(dose\) is not defined at dose = 0"),
        ({}, {"versus": {"dosis": 1}}, 'Did you mean "dose"'),
        ({}, {"versus": {"arm": "d"}}, 'no level "d"'),
        ({}, {"versus": {"dose": "high"}}, "is a number"),
        ({}, {"at": {"dose": 2}, "versus": {}}, "rows are the same"),
        ({"formula": "died ~ dose + I(2 * dose)"}, {}, "could not estimate"),
    ],
)
def test_what_has_no_answer_is_refused(settings, rows, cause):
    model = fit(**{"formula": "died ~ log(dose) + arm"} | settings)
    with pytest.raises(abnet.InputError, match=cause):
        abnet.contrast(model, **{"versus": {"dose": 1}} | rows)


def test_a_result_of_an_earlier_release_works_or_names_the_column(release, tmp_path):
    def saved(*words):
        command = [sys.executable, "-m", "abnet_cli", "fit", TRIAL, "--simulate", "--out", tmp_path / "m.json", *words]
        return subprocess.run(command, cwd=release, capture_output=True).returncode == 0

    assert saved("--target", "died", "--features", "age,arm")
    rows = {"at": {"arm": "c"}, "versus": {"arm": "a"}}
    expected = abnet.contrast(fit("died ~ age + arm"), **rows).records[0]
    assert abnet.contrast(tmp_path / "m.json", **rows).records[0] == pytest.approx(expected, rel=1e-6)
    if saved("--formula", "died ~ age * arm"):  # The first release has no formulas.
        has_means = '"column_summaries"' in (tmp_path / "m.json").read_text()
        with nullcontext() if has_means else pytest.raises(abnet.InputError, match='"age" needs a value'):
            abnet.contrast(tmp_path / "m.json", **rows)
        assert abnet.contrast(tmp_path / "m.json", at={"arm": "c", "age": 50}, versus={"arm": "a"}).std_error


def test_the_mean_of_a_column_that_one_row_makes_is_not_released():
    table = pd.read_csv(TRIAL)
    table.loc[0, "dose"] = 1e6
    for least, columns in ((0, ["age", "dose"]), (3, ["age"])):
        sites = {"only": TableSite(as_source(table), Policy(min_cell_rows=least))}
        result = local_simulator(build_graph("ring", ["only"]), sites).run(Settings(formula="died ~ age + log(dose)"))
        assert list(result.column_summaries) == columns


@pytest.mark.parametrize(
    ("formula", "family", "lines"),
    [
        ("died ~ poly(age, 2, raw = TRUE) + arm", "logistic", 1),
        ("died ~ ns(age, df = 3) * sex + arm", "logistic", 2),
        ("died ~ ns(log(dose), df = 2) * age + arm", "logistic", 1),
        ("died ~ poly(I(dose / w), 2) + arm", "logistic", 1),
        ("grade ~ ns(age, df = 2) + arm", "multinomial", 1),
    ],
)
def test_a_report_draws_each_spline_in_place_of_its_coefficients(formula, family, lines, tmp_path):
    (tmp_path / "s.toml").write_text(f'[analyses.m]\nformula = "{formula}"\nfamily = "{family}"\nexponentiate = true\n')
    result = abnet.run_study(tmp_path / "s.toml", TRIAL, agents=3, algorithm="newton", out=tmp_path)["m"]
    (curve,) = curves_of_fit(result)
    page = (tmp_path / "index.html").read_text()
    assert len(curve.lines) == lines and f"ratio by {curve.term.name}" in page
    shown = {name for name in result.coefficients if f"<td>{name}</td>" in page}
    assert shown == {name for name in result.coefficients if curve.term.name not in name}


def test_the_curve_of_a_polynomial_spans_the_rows_of_a_skewed_column():
    x = np.random.default_rng(0).gamma(2.0, size=5000)
    model = abnet.fit({"a": pd.DataFrame({"x": x, "y": np.sin(x)})}, formula="y ~ poly(x, 2)", family="linear")
    first, *_, last = abnet.contrast(model, along="x").table
    assert [first["value"], last["value"]] == pytest.approx(np.quantile(x, [0.05, 0.95]), abs=0.1)
