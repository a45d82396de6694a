"""Folds, saved models, and the rules that apply to them."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import abnet
from tests.support.sites import guarded, thirds
from tests.support.studies import trial

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TRIAL = trial(150)
FORMULA = "died ~ age + arm"


def test_drawn_folds_follow_the_seed_and_never_split_a_cluster():
    def run(**settings):
        return abnet.validate(
            TRIAL.assign(ward=TRIAL.index // 10), agents=3, formula=FORMULA, algorithm="newton", **settings
        )

    assert run().metrics == run(seed=0).metrics != run(seed=1).metrics
    assert [record["n"] for record in run().table] == [30] * 5
    assert {record["n"] % 10 for record in run(folds=4, cluster="ward").table} == {0}


@pytest.mark.parametrize("formula", ["died ~ age + dose", "died ~ arm"])
def test_a_saved_model_is_scored_on_other_sites(formula, tmp_path):
    model = abnet.fit(TRIAL, formula=formula)
    (tmp_path / "model.json").write_text(model.model_dump_json())
    others = trial(30_000, seed=1)
    predicted = abnet.predict(model, others)
    result = abnet.validate(others, agents=2, model=tmp_path / "model.json")
    assert result.metrics["auc"] == pytest.approx(roc_auc_score(others["died"], predicted), abs=1e-5)
    assert result.metrics["brier"] == pytest.approx(np.mean((predicted - others["died"]) ** 2))
    assert sum(tenth["n"] for tenth in result.calibration) == 30_000


def test_a_saved_model_refuses_sites_that_it_does_not_suit():
    model = abnet.fit(TRIAL[["died", "age", "arm"]], formula="died ~ .")
    assert abnet.validate(TRIAL.assign(extra=np.nan), model=model).rows == 150
    for table, cause in (
        (TRIAL.replace({"arm": {"c": "d"}}), 'never saw "d"'),
        (TRIAL.assign(died=TRIAL["died"] + 1), "`positive`"),
    ):
        with pytest.raises(abnet.InputError, match=cause):
            abnet.validate(table, model=model)


def test_grouped_rows_score_as_their_expanded_form():
    grouped = TRIAL[TRIAL["trials"] > 0].assign(part=lambda t: t.index % 3)
    expanded = grouped.loc[grouped.index.repeat(grouped["trials"])]
    expanded = expanded.assign(y=1 * (expanded.groupby(level=0).cumcount() < expanded["cases"]).to_numpy())
    found = abnet.validate(grouped, agents=2, formula="cbind(cases, trials - cases) ~ age", folds="part").metrics
    expected = abnet.validate(expanded, agents=2, formula="y ~ age", folds="part").metrics
    assert found | {"deviance": 0} == pytest.approx(expected | {"deviance": 0})


@pytest.mark.parametrize(
    ("table", "folds", "rule"),
    [
        (TRIAL, 10, "min_rows = 10"),
        (
            TRIAL.assign(part=TRIAL.index % 2, arm=np.where(TRIAL.index % 50 < 3, "rare", "usual")),
            "part",
            "min_level_count",
        ),
        (TRIAL.assign(died=1 * (TRIAL.index > 1)), ".site", "min_level_count"),
    ],
)
def test_a_sites_rules_apply_to_each_fold(table, folds, rule):
    result = guarded(thirds(table), analysis="validate", formula=FORMULA, folds=folds)
    assert result.status == "failed" and rule in result.message


def test_a_fold_without_an_answer_ends_the_run_and_is_named():
    table = TRIAL.assign(
        part=TRIAL.index % 3, sign=TRIAL["died"].mask(TRIAL.index < 30, (TRIAL["died"] + (TRIAL.index % 3 == 1)) % 2)
    )
    result = abnet.validate(table, agents=2, formula="died ~ sign", folds="part")
    assert (result.status, result.metrics) == ("no_finite_optimum", None) and 'Without fold "1"' in result.message


def test_the_chosen_lasso_is_the_fit_at_that_penalty_and_can_be_validated():
    settings = {"agents": 2, "formula": "cost ~ age + dose + years + w", "family": "linear", "standardize": True}
    chosen = abnet.fit(TRIAL, l1="cv", folds=2, algorithm="newton", **settings)
    assert (chosen.path[0]["nonzero"], chosen.path[-1]["nonzero"]) == (0, 4) and chosen.path[1]["nonzero"]
    assert chosen.l1 == min(chosen.path, key=lambda step: step["deviance"])["l1"]
    assert chosen.coefficients == abnet.fit(TRIAL, l1=chosen.l1, algorithm="newton", **settings).coefficients
    nested, fixed = (abnet.validate(TRIAL, l1=l1, folds=3, **settings).metrics for l1 in ([1e9, 9], 9))
    assert nested == pytest.approx(fixed)
