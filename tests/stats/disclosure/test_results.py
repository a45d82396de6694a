"""No result under the rules that `join` writes holds a single row or a small count, on seeded awkward data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from abnet.stats.results.declarations import DECLARED, Reveals
from abnet.stats.results.result import Result
from tests.support.sites import guarded, thirds

RULES = {"min_agents": 3, "min_cell_rows": 3, "max_coefficients_per_row": 0.33, "share_gradient": False}
SEEDS = range(25)


def awkward(seed):
    """Three sites with rare targets and events, tiny groups, few missing values and nearly constant numbers."""
    random = np.random.default_rng(seed)
    rows = 3 * random.integers(20, 60)

    def some(count):
        return np.isin(np.arange(rows), random.choice(rows, count, replace=False))

    def few():
        return some(random.choice([0, 1, 2, 3, 5, 9, rows // 3]))

    usual = random.choice([0, 7.5, 1.6e9])
    table = pd.DataFrame(
        {
            "age": random.normal(60, 12, rows).round(3),
            "arm": random.choice(["a", "b"], rows),
            "ward": np.where(few(), "tiny", random.choice(["east", "west"], rows)),
            "ill": 1 * (few() ^ (seed % 4 == 0)),
            "died": 1 * (few() | (some(rows // 2) & (seed % 2 == 0))),
            "days": random.integers(1, random.choice([30, 90, 2000]), rows),
            "units": usual + few() * random.integers(1, 12, rows),
            "lab": np.where(few(), np.nan, random.lognormal(0, 0.6, rows).round(3)),
            "smoker": np.where(few(), None, np.where(few(), "yes", "no")),
        }
    )
    return table, [table.iloc[part] for part in np.array_split(np.arange(rows), 3)]


def is_small(count):
    return count is not None and 0.5 < count < 2.5


def effective(values):
    apart = abs(values - np.median(values))
    return round(apart.sum() ** 2 / (apart**2).sum()) if apart.any() else np.inf


@pytest.mark.parametrize("formula", ["ill ~ age", "ill ~ arm * age", "units ~ age", "ill ~ .site"])
def test_a_linear_fit_gives_back_no_row(formula):
    """Its coefficients and covariance give the sums of the columns times the target."""
    fitted = 0
    for seed in SEEDS:
        table, sites = awkward(seed)
        if not guarded(sites, RULES, formula=formula, family="linear").succeeded:
            continue
        fitted += 1
        target = formula.split()[0]
        apart = table[target] - table[target].median()
        cells = {"ill ~ arm * age": [apart[table["arm"] == arm] for arm in "ab"]}
        cells["ill ~ .site"] = [apart[site.index] for site in sites]
        assert not any(is_small(np.count_nonzero(cell)) for cell in cells.get(formula, [apart])), seed
    assert 3 < fitted < len(SEEDS)


@pytest.mark.parametrize("by", [None, "ward", ".site"])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_table_gives_back_no_small_count_and_no_few_values(seed, by):
    table, sites = awkward(seed)
    table[".site"] = np.repeat(["site0", "site1", "site2"], len(table) // 3)
    result = guarded(sites, RULES, analysis="describe", variables=["age", "units", "lab", "ill", "smoker"], by=by)
    assert result.succeeded, result.message
    assert not any(is_small(record[field]) for record in result.table for field in ("n", "missing"))
    for name in ("age", "units", "lab", "ill"):
        shown = [record["group"] for record in result.table if record["variable"] == name and record["sd"] is not None]
        known = [table if group is None else table[table[by] == group] for group in shown]
        if by and None in shown:
            known.append(table[~table[by].isin(shown)])  # Sums can be subtracted.
        for values in (rows[name].dropna() for rows in known):
            assert values.empty or (len(values) >= 10 and effective(values) >= 3), name
    if by:
        assert_no_small_count_follows(table, by, [record for record in result.table if record["variable"] == "smoker"])


def assert_no_small_count_follows(table, by, records):
    """Bound each true count by all that is shown, and by the size of each group."""
    counts = pd.crosstab(table["smoker"].fillna("missing"), table[by])
    levels, groups = np.meshgrid(counts.index, counts.columns, indexing="ij")
    named = {record["level"] for record in records}
    known = [groups == group for group in counts.columns]
    for record in records:
        in_group = (groups == record["group"]) | (record["group"] is None)
        is_level = ~np.isin(levels, [*named, "missing"]) if record["level"] == "(other)" else levels == record["level"]
        known += [in_group & is_level] if record["n"] is not None else []
        known += [in_group & (levels == "missing")] if record["missing"] is not None else []
    equations = np.reshape(known, (len(known), -1)).astype(float)
    true = counts.to_numpy().ravel()
    for cell in filter(lambda cell: is_small(true[cell]) and counts.sum()[groups.flat[cell]] > 2, range(len(true))):
        low, high = (linprog(sign * np.eye(len(true))[cell], A_eq=equations, b_eq=equations @ true) for sign in (1, -1))
        assert -high.fun - low.fun >= 1


@pytest.mark.parametrize("groups", ["1", "arm", "arm + ward", ".site"])
def test_curves_give_back_no_small_count(groups):
    completed = 0
    for seed in SEEDS:
        _, sites = awkward(seed)
        result = guarded(sites, RULES, analysis="survival", formula=f"Surv(days, died) ~ {groups}")
        if not result.succeeded:
            continue
        completed += 1
        counts = [result.rows - sum(group["n"] for group in result.medians)]
        if result.events is not None:
            counts += [result.events, result.events - sum(group["events"] or 0 for group in result.medians)]
        for group in result.medians:
            steps = [record for record in result.table if record["group"] == group["group"]]
            at_risk = [*(record["at_risk"] for record in steps), 0]
            counts += [group["n"], *at_risk, *(record[field] for record in steps for field in ("events", "censored"))]
            left = group["n"] - sum(record["events"] + record["censored"] for record in steps)
            counts.append(left)
            if group["events"] is not None:
                events_left = group["events"] - sum(record["events"] for record in steps)
                counts += [events_left, left - events_left]
        assert not any(map(is_small, counts)), seed
    assert completed > 3


@pytest.mark.parametrize("family", ["logistic", "linear"])
def test_calibration_gives_back_no_small_count(family):
    completed = 0
    for seed in SEEDS:
        _, sites = awkward(seed)
        result = guarded(sites, RULES, analysis="validate", formula="died ~ age", family=family, folds=2, l2=1)
        completed += result.succeeded
        for tenth in result.calibration or ():
            events = tenth["observed"] * tenth["n"]
            assert not any(map(is_small, (tenth["n"], events, tenth["n"] - events))), seed
    assert completed > 10


def test_every_field_of_a_result_is_declared():
    assert DECLARED.keys() == Result.model_fields.keys()


@pytest.mark.takeover
@pytest.mark.parametrize("seed", SEEDS)
def test_no_figure_is_given_at_a_point_that_the_operator_steers_to(seed):
    table, _ = awkward(seed)
    random = np.random.default_rng(seed)
    sites = thirds(table.assign(visits=random.poisson(3, len(table))))
    model = {"formula": "visits ~ age", "family": "poisson"}
    slope = random.choice([0.01, 1, 8])
    start = {"start": [-slope * table["age"].max(), slope]}
    ways = [start, start | {"step_size": 1e-200}, {"step_size": 0.3}, {"algorithm": "abm", "momentum": 0.9}]
    stop = [{"tol": 0, "max_rounds": 1}, {"tol": 0.9}, {"max_rounds": 2}][seed % 3]
    result = guarded(sites, RULES, **model, **ways[seed % 4], **stop)
    at_the_point = {name for name, kind in DECLARED.items() if kind is Reveals.SUMS_AT_THE_POINT}
    assert set(result.model_dump(include=at_the_point).values()) == {None}, result.message
    expected = guarded(sites, RULES, **model).coefficients
    assert guarded(sites, RULES, **model, **start).coefficients == pytest.approx(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_weighted_and_an_unweighted_figure_never_differ_by_few_rows(seed):
    table, _ = awkward(seed)
    weights = 1.0 + (np.arange(len(table)) < seed % 5)
    sites = thirds(table.assign(w=weights))
    model = {"family": "linear", "row_weights": "w"}
    plain, scaled = (guarded(sites, RULES, formula=f"days ~ {x}", **model) for x in ("age", "scale(age)"))
    assert plain.succeeded
    assert (plain.column_summaries is None) == is_small(seed % 5)
    assert scaled.succeeded != is_small(seed % 5)


@pytest.mark.parametrize("seed", SEEDS)
def test_copies_never_vary_by_few_rows_of_one_cell(seed):
    table, _ = awkward(seed)
    random = np.random.default_rng(seed)
    table["arm"] = np.where(np.arange(len(table)) % 20 < 12, "a", "b")
    table["flag"] = 1 + (table["arm"] == "b")
    has_gap = np.array(table["arm"] == "a")
    has_gap[random.choice(np.flatnonzero(~has_gap), seed % 5, replace=False)] = True
    days = [table["days"] + has_gap * random.normal(size=len(table)) for _ in range(3)]
    copies = [thirds(table.assign(days=guess, m=m)) for m, guess in enumerate(days, 1)]
    sites = [pd.concat(parts) for parts in zip(*copies, strict=True)]
    formula = ["days ~ age * arm", "days ~ age + flag"][seed % 2]
    result = guarded(sites, RULES, formula=formula, family="linear", imputation="m", algorithm="newton")
    assert result.succeeded != is_small(seed % 5), result.message


@pytest.mark.parametrize("seed", range(10))
def test_a_fold_whose_events_are_hidden_shows_no_figure_and_is_never_alone(seed):
    random = np.random.default_rng(seed)
    events = [1 + seed % 2, *random.integers(5, 20, 1 + seed % 3)]
    died = np.concatenate([np.arange(45) < count for count in events]).astype(int)
    table = pd.DataFrame({"died": died, "age": random.normal(died), "year": np.arange(len(died)) // 45})
    sites = [table.iloc[i::3] for i in range(3)]
    result = guarded(sites, RULES, analysis="validate", formula="died ~ age", folds="year", l2=1, algorithm="newton")
    hidden = [record for record in result.table if record["events"] is None]
    assert len(hidden) > 1
    assert {name for record in hidden for name, value in record.items() if value is not None} == {"fold", "n"}
