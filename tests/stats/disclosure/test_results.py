"""No result under the rules that `join` writes holds a single row or a small count, on seeded awkward data."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from tests.support.sites import guarded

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
