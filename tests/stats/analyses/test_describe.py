"""Table 1, against pandas on the pooled rows, and what a network hides of it."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import abnet
from abnet.stats.disclosure.small_cells import hidden_counts
from tests.support.sites import guarded, thirds
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(150).assign(
    dose=lambda t: t["dose"].mask(t.index % 11 == 0), arm=lambda t: t["arm"].mask(t.index % 13 == 0)
)


def by_key(result):
    return {(record["variable"], record["level"], record["group"]): record for record in result.table}


def test_it_equals_the_pooled_table():
    found = by_key(abnet.describe(TRIAL, agents=3, variables=["dose", "arm", "stage"], categorical=["stage"], by="sex"))
    assert len(found) == 3 * 7
    for group, rows in [(None, TRIAL), *TRIAL.groupby("sex")]:
        dose = rows["dose"]
        expected = [dose.count(), dose.isna().sum(), dose.mean(), dose.std(), *dose.quantile([0.25, 0.5, 0.75])]
        names = ("n", "missing", "mean", "sd", "q1", "median", "q3")
        assert [found["dose", None, group][name] for name in names] == pytest.approx(expected, rel=1e-13)
        for column in ("arm", "stage"):
            for level, count in rows[column].value_counts().items():
                record = found[column, str(level), group]
                assert (record["n"], record["missing"]) == (count, rows[column].isna().sum())
                assert record["percent"] == pytest.approx(100 * count / rows[column].count())


KINDS = {
    "all digits": lambda r, n: r.normal(size=n),
    "far from zero": lambda r, n: 1e9 + r.normal(size=n).round(3),
    "one huge value": lambda r, n: np.append(r.random(n - 1), 1e15),
    "tiny": lambda r, n: r.normal(size=n) * 1e-12,
    "mostly zero": lambda r, n: r.poisson(0.3, n) * 1.0,
    "constant": lambda r, n: np.full(n, 0.1),
}


@pytest.mark.parametrize("kind", KINDS)
def test_quartiles_are_exact(kind):
    for rows in (2, 3, 4, 7, 500):
        values = KINDS[kind](np.random.default_rng(rows), rows)
        (record,) = abnet.describe(pd.DataFrame({"x": values}), agents=2, variables=["x"]).table
        assert [record["q1"], record["median"], record["q3"]] == pytest.approx(
            np.quantile(values, [0.25, 0.5, 0.75]), 1e-14, 0
        )


def test_ids_dates_and_free_text_are_skipped_by_name():
    table = TRIAL[["age"]].assign(
        id=TRIAL.index, code=[f"P{i}" for i in TRIAL.index], seen="2024-03-01", note="Slept badly all week."
    )
    result = abnet.describe(table, agents=2)
    assert [record["variable"] for record in result.table] == ["age"]
    assert all(any(f'"{name}"' in w and "skipped" in w for w in result.warnings) for name in table.columns[1:])


def test_a_level_that_is_rare_at_each_site_is_shown_only_if_common_in_all():
    def site(spelling, secret):
        return pd.DataFrame({"ward": ["east"] * 20 + ["west"] * 30 + [spelling] * 2 + [secret]})

    result = guarded([site("Isle", "Secret"), site("isle", "east"), site("ISLE", "east")], analysis="describe")
    counts = {record["level"]: record["n"] for record in result.table}
    assert counts == {"east": 62, "isle": None, "west": 90, "(other)": None}
    assert "ecret" not in result.model_dump_json()


@pytest.mark.parametrize("seed", range(40))
def test_no_small_cell_can_be_worked_out(seed):
    random = np.random.default_rng(seed)
    levels, groups = random.integers(2, 5 if seed < 36 else 14, 2)
    inner = random.choice([0, 1, 2, 5, 9, 30], (levels + 1, groups + 1))
    inner[:, -1] *= seed % 2
    inner[0, :-1] += 3 * (inner[:, :-1].sum(axis=0) < 3)
    counts = np.column_stack([inner, inner.sum(axis=1)]).astype(float)
    hidden = hidden_counts(counts, 3)
    cells = np.eye(counts.size).reshape(*counts.shape, -1)
    known = np.vstack([cells[~hidden], cells.sum(axis=0), cells[:, :-1].sum(axis=1) - cells[:, -1]])
    for row, column in np.argwhere((counts > 0) & (counts < 3)):
        ends = [linprog(sign * cells[row, column], A_eq=known, b_eq=known @ counts.ravel()).fun for sign in (1, -1)]
        assert hidden[row, column] and (-ends[1] - ends[0] >= 1 or hidden.all())


def test_a_small_group_and_a_rare_flag_are_hidden_with_what_would_give_them_back():
    table = TRIAL.assign(wing=["tiny"] * 2 + ["b"] * 48 + ["c"] * 100, flag=1.0 * TRIAL.index.isin([3, 60, 70, 80, 90]))
    found = by_key(guarded(thirds(table), analysis="describe", variables=["age"], by="wing"))
    assert [found["age", None, group]["n"] for group in (None, "b", "c")] == [150, None, 100]
    assert ("age", None, "tiny") not in found
    found = by_key(guarded(thirds(table.replace("tiny", "b")), analysis="describe", variables=["flag"], by="wing"))
    assert [found["flag", None, group]["mean"] for group in (None, "b", "c")] == [pytest.approx(5 / 150), None, None]


def test_in_a_table_by_site_each_sites_rules_hold_in_full():
    table = TRIAL.assign(wing=["rare"] * 2 + ["usual"] * 148)
    result = guarded(thirds(table), analysis="describe", variables=["age", "wing"], by=".site")
    found = by_key(result)
    assert found["age", None, "site1"]["mean"] == pytest.approx(TRIAL["age"][50:100].mean())
    assert {record["n"] for record in result.table if record["variable"] == "wing"} == {None}
    assert "min_level_count = 3" in result.warnings[0] and "site0" in result.warnings[0]


def test_a_forbidden_column_is_left_out_or_refused():
    rules = {"excluded_columns": ["age"]}
    assert "age" not in {record["variable"] for record in guarded(thirds(TRIAL), rules, analysis="describe").table}
    assert "excluded_columns" in guarded(thirds(TRIAL), rules, analysis="describe", by="age").message


@pytest.mark.parametrize(("rows", "is_shown"), [(5, False), (9, False), (10, True)])
def test_a_summary_needs_as_many_values_as_a_run(rows, is_shown):
    table = TRIAL.assign(wing=["few"] * rows + ["b"] * 50 + ["c"] * (100 - rows))
    found = by_key(guarded(thirds(table), analysis="describe", variables=["age"], by="wing"))
    assert found["age", None, "few"]["n"] == rows and found["age", None, "c"]["mean"]
    assert [found["age", None, group]["median"] is not None for group in ("few", "b")] == [is_shown] * 2


@pytest.mark.parametrize("usual", [0, 2019, 1.6e9])
@pytest.mark.parametrize("others", [[1], [3, 11], [1, 1, 1, 900]])
@pytest.mark.parametrize("by", [None, ".site"])
def test_a_number_that_few_rows_make_up_is_hidden(usual, others, by):
    table = pd.DataFrame({"x": usual + np.pad(others, (0, 150 - len(others)))})
    assert {record["mean"] for record in guarded(thirds(table), analysis="describe", by=by).table} == {None}


def test_a_constant_group_is_no_cover_for_one_that_few_rows_make_up():
    wings = ["a"] * 20 + ["b"] * 30 + ["c"] * 40 + ["d"] * 60
    table = pd.DataFrame({"wing": wings, "x": [3, 11, *[0] * 48, *np.arange(100) % 7]})
    found = by_key(guarded(thirds(table), analysis="describe", by="wing"))
    assert [group for group in (None, *"abcd") if found["x", None, group]["mean"] is not None] == [None, "d"]


def test_one_missing_value_hides_the_counts_but_not_the_summary():
    table = TRIAL.assign(age=TRIAL["age"].mask(TRIAL.index == 7), sex=TRIAL["sex"].mask(TRIAL.index == 7))
    result = guarded(thirds(table), analysis="describe", variables=["age", "sex"], by="stage")
    found = by_key(result)
    assert not {record["missing"] for record in result.table} & {1, 2}
    assert (found["age", None, None]["n"], found["age", None, None]["median"]) == (None, table["age"].median())


def test_too_large_a_table_is_refused():
    table = pd.DataFrame({name: np.random.default_rng(0).integers(0, 400, 4000) for name in "abc"})
    with pytest.raises(abnet.InputError, match="over the limit of 300,000 cells"):
        abnet.describe(table, agents=2, variables=["a", "b"], by="c", categorical=["a", "b"])
