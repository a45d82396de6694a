"""A validation's intervals against pROC and glm, and its events under the sites' rules."""

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import Policy
from abnet.stats.analyses.validate import ANALYSIS, ValidateSettings
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.site.table import TableSite
from tests.stats.results.test_contrast import ANSWERS, TRIAL

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = pd.read_csv(TRIAL)
METRICS = ("auc", "calibration_intercept", "calibration_slope")


def under_rules(table, least, **given):
    sites = {f"s{k}": TableSite(as_source(table[60 * k : 60 * k + 60]), Policy(min_cell_rows=least)) for k in range(3)}
    settings = ValidateSettings.checked({"algorithm": "newton"} | given)
    return local_simulator(build_graph("ring", list(sites)), sites).run(settings)


@pytest.mark.parametrize(("least", "within"), [(0, 1e-6), (3, 2e-3)])
def test_each_site_and_all_agree_with_r(least, within):
    result = under_rules(TABLE, least, formula="died ~ age + log(dose) + arm", folds=".site")
    by_site = [{name: (r[f"{name}_lower"], r[f"{name}_upper"]) for name in METRICS} for r in result.table]
    for found, expected in zip([*by_site, result.intervals], ANSWERS["intervals"], strict=True):
        for name in METRICS:
            assert found[name] == pytest.approx(expected[name], abs=within if name == "auc" else 1e-6)
    assert [*(r["events"] for r in result.table), result.events] == [each["events"] for each in ANSWERS["intervals"]]
    figure, *_ = ANALYSIS.figures(result, result.settings)
    assert figure.data[3]["x"][:3] == [record["calibration_slope"] for record in result.table]
    assert f"{result.intervals['auc'][0]:.4g}" in str(result)


def test_ties_and_whole_weights_count_as_rows_and_other_weights_give_no_interval():
    model = abnet.fit(TABLE, formula="died ~ arm + sex")
    weighted = abnet.validate(TABLE, model=model, row_weights="copies")
    repeated = TABLE.loc[TABLE.index.repeat(TABLE["copies"])]
    score = abnet.predict(model, repeated)
    wins = np.sign(np.subtract.outer(score[repeated["died"] == 1], score[repeated["died"] == 0])) / 2 + 0.5
    error = np.sqrt(sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1)))
    assert weighted.intervals["auc"] == pytest.approx(wins.mean() + np.array([-1, 1]) * 1.959964 * error)
    sampled = abnet.validate(TABLE, model=model, row_weights="w")
    assert sampled.intervals is None and "not whole numbers" in sampled.message


def test_a_fold_with_few_events_shows_neither_them_nor_their_ranks():
    table = TABLE.assign(died=np.where(TABLE["fold"] == 2, TABLE.index == 1, TABLE["died"]))
    open_, guarded = (under_rules(table, least, formula="died ~ age", folds="fold").table for least in (0, 3))
    assert open_[1]["events"] == 1 and open_[1]["auc"] is not None and open_[1]["auc_lower"] is None
    assert [record["events"] is None for record in guarded].count(True) == 2
    assert (guarded[1]["events"], guarded[1]["auc"], guarded[1]["n"]) == (None, None, 45)


def test_a_survival_model_has_events_and_a_number_has_none():
    cox = abnet.validate(TABLE, formula="Surv(days, died) ~ age", folds="fold")
    assert [record["events"] for record in cox.table] == TABLE.groupby("fold")["died"].sum().tolist()
    assert "events" not in str(abnet.validate(TABLE, formula="cost ~ age", family="linear"))
