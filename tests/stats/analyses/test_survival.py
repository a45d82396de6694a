"""Survival curves under a network's rules, and at their limits."""

import numpy as np
import pandas as pd
import pytest

import abnet
from tests.support.sites import guarded, thirds
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(300)


def curves(table=TRIAL, formula="Surv(days, died) ~ sex", rules=None, **settings):
    return guarded(thirds(table), rules, analysis="survival", formula=formula, **settings)


def test_merged_steps_lie_on_the_unmerged_curve():
    merged = curves()
    whole = abnet.survival(TRIAL, agents=3, formula="Surv(days, died) ~ sex")
    exact = {(record["group"], record["time"]): record for record in whole.table}
    assert 10 < len(merged.table) < len(whole.table) and "intervals are merged" in merged.warnings[0]
    for record in merged.table:
        same = exact[record["group"], record["time"]]
        assert [record[name] for name in ("survival", "lower")] == [same[name] for name in ("survival", "lower")]
    assert (merged.medians, merged.log_rank, merged.events) == (whole.medians, whole.log_rank, whole.events)


def test_a_step_does_not_end_on_the_day_of_its_last_event():
    days = np.random.default_rng(0).choice(np.arange(1, 2000), 90, replace=False)
    result = curves(pd.DataFrame({"days": days, "died": 1}), "Surv(days, died) ~ 1", interval=1)
    on_a_death = [record["time"] in days for record in result.table]
    assert len(on_a_death) > 15 and np.mean(on_a_death) < 0.3


def test_counts_that_meet_the_rules_are_not_merged():
    table = pd.DataFrame({"days": np.tile([1, 2, 5], 30), "died": np.arange(90) % 2})
    result = curves(table, "Surv(days, died) ~ 1")
    assert [record["events"] for record in result.table] == [15, 15, 0, 0, 15] and not result.warnings


def test_a_group_with_few_events_has_no_curve_and_no_total_gives_them_back():
    table = TRIAL.assign(died=TRIAL["died"].where(TRIAL["sex"] == "f", 0))
    table.loc[(table["sex"] == "m").argmax(), "died"] = 1
    result = curves(table)
    assert {record["group"] for record in result.table} == {"f"} and result.events is None
    assert result.medians[1]["events"] is None and "hidden" in str(result)


@pytest.mark.parametrize("rules", [{"min_cell_rows": 3}, {"min_cell_rows": 0}])
def test_a_rare_combination_of_common_levels_is_refused(rules):
    table = TRIAL.assign(sex=TRIAL["sex"].where(TRIAL["arm"] != "c", "f"))
    table.loc[(table["arm"] == "c").argmax(), "sex"] = "m"
    result = curves(table, "Surv(days, died) ~ arm + sex", rules)
    assert result.status == "failed" and "min_cell_rows = 3" in result.message


def test_curves_times_steps_have_a_limit():
    table = pd.DataFrame({"days": np.arange(2000), "died": 1, "ward": np.arange(2000) % 50})
    with pytest.raises(abnet.InputError, match="limit of 6,000 steps for 50 curves"):
        abnet.survival(table, agents=2, formula="Surv(days, died) ~ ward", interval=0.2)


def test_the_printed_table_has_those_still_followed():
    table = pd.DataFrame({"days": [5, 12, 13, 25, 26, 27], "died": [1, 1, 0, 1, 1, 0]})
    lines = str(abnet.survival(table, agents=2, formula="Surv(days, died) ~ 1", interval=10)).splitlines()
    assert [line.split()[1:3] for line in lines[4:7]] == [["10", "5"], ["20", "3"], ["30", "0"]]
