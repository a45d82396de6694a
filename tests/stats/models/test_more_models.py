"""The models beyond the canonical ones: their derivatives, what they predict, and where they have no answer."""

import itertools

import numpy as np
import pandas as pd
import pytest

import abnet
from abnet.stats import find_model
from abnet.stats.models.sample import Sample
from abnet.stats.parameters import ParameterLayout
from tests.stats.models.test_against_r import REFERENCE
from tests.stats.models.test_studies import in_r, values
from tests.support.sites import guarded, thirds

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TABLE = pd.read_csv(REFERENCE / "trial.csv")
GRADE = 'factor(grade, levels = c("low", "mid", "top"))'
MODELS = {
    "probit": {"formula": "died ~ age + arm", "family": "probit"},
    "quasipoisson": {"formula": "visits ~ age + arm", "family": "quasipoisson"},
    "negbin": {"formula": "visits ~ age + arm", "family": "negbin"},
    "ordinal": {"formula": f"{GRADE} ~ age + arm", "family": "ordinal"},
    "weibull": {"formula": "Surv(days, died) ~ age + arm", "family": "weibull"},
    "lognormal": {"formula": "Surv(days, died) ~ age + arm", "family": "lognormal"},
    "late entry": {"formula": "Surv(entry, days, died) ~ age + arm"},
    "clogit": {"formula": "died ~ age + arm + strata(ward)", "family": "clogit"},
    "mixed linear": {"formula": "cost ~ age + arm + (1 | ward)", "family": "linear"},
    "mixed logistic": {"formula": "died ~ age + arm + (1 | ward)"},
    "mixed poisson": {"formula": "visits ~ age + arm + (1 | ward)", "family": "poisson"},
}


def with_term(settings, term):
    return settings | {"formula": f"{settings['formula']} + {term}"}


@pytest.mark.parametrize(
    ("family", "group", "ancillary"),
    [
        ("negbin", None, [0.7]),
        ("negbin", None, [0.01]),
        ("ordinal", None, [0.8, 1.1]),
        ("weibull", None, [1.3]),
        ("lognormal", None, [1.3]),
        ("clogit", None, []),
        ("cox", None, []),
        ("linear", "g", [1.3, 0.6]),
        ("logistic", "g", [-1.2]),
        ("poisson", "g", [0.8]),
    ],
)
def test_the_gradient_and_the_hessian_are_those_of_the_deviance(family, group, ancillary):
    random, model = np.random.default_rng(0), find_model(family, group)
    groups, time = random.integers(0, 9, 60), random.integers(2, 30, 60).astype(float)
    sample = Sample(
        random.normal(size=(60, 3)),
        random.integers(0, 2 if model.target in ("binary", "survival") else 4, 60).astype(float),
        ParameterLayout(3, ancillary=("a",) * len(ancillary)),
        row_weights=None if family == "clogit" else random.uniform(0.5, 2, 60),
        offset=random.normal(0, 0.3, 60),
        time=time,
        entry=np.floor(time * random.random(60)),
        strata=groups,
        groups=groups,
    )
    loss, point = model.objective(sample, 0.0), np.array([0.3, -0.5, 0.2, *ancillary])

    def slopes(function):
        return np.array([function(point + step) - function(point - step) for step in 1e-5 * np.eye(len(point))]) / 2e-5

    assert loss.gradient(point) == pytest.approx(slopes(loss.deviance) / 2, rel=1e-6, abs=1e-6)
    assert loss.hessian(point) == pytest.approx(slopes(loss.gradient), rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", MODELS)
def test_an_empty_site_other_units_and_a_redundant_column_change_nothing(name):
    plain = abnet.fit(thirds(TABLE), **MODELS[name])
    odd = TABLE.assign(age=1e6 + 1e3 * TABLE["age"], cost=1e9 + TABLE["cost"], twin=TABLE["arm"] == "b")
    found = abnet.fit([*thirds(odd), odd[:12].assign(age=np.nan)], graph="ring", **with_term(MODELS[name], "twin"))
    assert (found.status, found.finished_by, found.aliased) == ("converged", "ab", ["twin[True]"])
    assert 1e3 * found.standard_errors["age"] == pytest.approx(plain.standard_errors["age"], rel=1e-5)
    assert found.term_tests["arm"] == pytest.approx(plain.term_tests["arm"], rel=1e-4)
    assert "joint test of" in str(found) and list(found.term_tests) == ["age", "arm"]


@pytest.mark.parametrize("name", MODELS)
def test_validation_and_a_saved_model_agree(name, tmp_path):
    sites = thirds(TABLE)
    by_site = abnet.validate(sites, folds=".site", **MODELS[name]).table[2]
    (tmp_path / "m.json").write_text(abnet.fit(dict(zip("ab", sites, strict=False)), **MODELS[name]).model_dump_json())
    scored = abnet.validate([sites[2]], model=tmp_path / "m.json").metrics
    assert scored == pytest.approx({metric: by_site[metric] for metric in scored}, rel=1e-4)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "mixed linear"])
def test_separation_is_never_called_converged(name):
    spared = (TABLE["died"] == 0) & (TABLE["visits"] <= 1) & (TABLE["grade"] == "low")
    table = TABLE.assign(spared=spared, visits=TABLE["visits"].mask(spared, 0))
    for algorithm in ("ab", "newton"):
        result = abnet.fit(thirds(table), algorithm=algorithm, **with_term(MODELS[name], "spared"))
        assert result.status == "no_finite_optimum" and '"spared[True]"' in result.message


@pytest.mark.parametrize(
    ("changes", "settings", "words"),
    [
        ({"visits": 3 + TABLE.index % 2}, MODELS["negbin"], 'Use family="poisson"'),
        ({"died": TABLE["ward"] % 2}, MODELS["mixed logistic"], "sd(ward) grows without end"),
        ({"cost": TABLE["ward"] ** 2 + TABLE["age"]}, MODELS["mixed linear"], "sd(residual) falls to 0"),
        ({"cost": 2 * TABLE["age"]}, MODELS["mixed linear"], "predicted perfectly"),
        ({"days": np.exp(TABLE["age"] / 20)}, MODELS["weibull"], "predicted perfectly"),
        ({"days": 7}, MODELS["lognormal"], "predicted perfectly"),
    ],
)
@pytest.mark.parametrize("algorithm", ["ab", "newton"])
def test_an_endless_ancillary_parameter_is_no_answer(changes, settings, words, algorithm):
    result = abnet.fit(thirds(TABLE.assign(**changes)), algorithm=algorithm, **settings)
    assert result.status == "no_finite_optimum" and words in result.message and not result.coefficients


@pytest.mark.parametrize("name", ["mixed linear", "mixed logistic", "mixed poisson"])
def test_groups_that_do_not_differ_give_the_plain_fit_with_warnings(name):
    sites = [TABLE[:60].assign(ward=i) for i in range(3)]
    mixed = abnet.fit(sites, **MODELS[name])
    plain = abnet.fit(sites, **MODELS[name] | {"formula": MODELS[name]["formula"].replace(" + (1 | ward)", "")})
    assert (mixed.status, mixed.ancillary["sd(ward)"], mixed.groups) == ("converged", 0, 3)
    assert mixed.coefficients == pytest.approx(plain.coefficients, rel=1e-7)
    assert "is zero" in mixed.warnings[0] and "only 3 groups" in mixed.warnings[1]


def test_predictions_are_rs():
    fits = {name: abnet.fit(TABLE, agents=3, **MODELS[name]) for name in ("ordinal", "weibull", "lognormal", "negbin")}
    found = [abnet.predict(fit, TABLE).ravel("F") for fit in fits.values()]
    found += [abnet.predict(fits[name], TABLE, time=30) for name in ("weibull", "lognormal")]
    script = f"""library(MASS); library(survival)
        w <- survreg(Surv(days, died) ~ age + arm, d); l <- update(w, dist = "lognormal")
        out <- c(fitted(polr({GRADE} ~ age + arm, d, control = list(reltol = 1e-15))), predict(w), predict(l),
            fitted(glm.nb(visits ~ age + arm, d)), pweibull(30, 1 / w$scale, predict(w), FALSE),
            plnorm(30, log(predict(l)), l$scale, FALSE))"""
    assert np.concatenate(found) == pytest.approx(in_r(TABLE, script), rel=1e-4)
    mixed = abnet.fit(TABLE, agents=3, formula="visits ~ age + (1 | ward)", family="poisson")
    assert abnet.predict(mixed, {"age": [50]}) == pytest.approx(np.exp(values(mixed.coefficients) @ [1, 50]))
    with pytest.raises(abnet.InputError, match="weibull or lognormal"):
        abnet.predict(mixed, TABLE, time=30)


def test_a_matched_set_is_exact_against_every_subset_and_large_ones_do_not_overflow():
    result = abnet.fit(TABLE, agents=3, formula="died ~ dose + strata(ward)", family="clogit", robust=True)
    slope, expected = result.coefficients["dose"], 0.0
    for _, rows in TABLE.groupby("ward"):
        sums = [sum(subset) for subset in itertools.combinations(rows["dose"], rows["died"].sum())]
        expected += slope * rows["dose"] @ rows["died"] - np.logaddexp.reduce(slope * np.array(sums))
    assert result.log_likelihood == pytest.approx(expected)
    large = pd.concat([TABLE] * 12)
    conditional = abnet.fit(large, formula="died ~ dose + strata(sex)", family="clogit", algorithm="newton")
    assert conditional.coefficients["dose"] == pytest.approx(
        abnet.fit(large, formula="died ~ dose + sex").coefficients["dose"], rel=0.005
    )
    pairs = TABLE.assign(ward=TABLE.index // 2)
    assert guarded(thirds(pairs), **MODELS["clogit"]).status == "converged"


def test_cutting_follow_up_into_pieces_changes_nothing():
    whole = abnet.fit(TABLE, formula="Surv(days, died) ~ age + arm")
    pieces = pd.concat(
        [TABLE.assign(days=TABLE["days"] / 3, died=0, entry=0), TABLE.assign(entry=TABLE["days"] * (1 / 3))]
    )
    cut = abnet.fit(pieces, **MODELS["late entry"])
    assert np.array(cut.covariance) == pytest.approx(np.array(whole.covariance))
    assert cut.proportional_hazards["GLOBAL"] == pytest.approx(whole.proportional_hazards["GLOBAL"])
    assert (
        abnet.fit(TABLE.assign(days=TABLE["days"] - 9), formula="Surv(days, died) ~ age").proportional_hazards is None
    )


@pytest.mark.parametrize("name", ["negbin", "mixed logistic"])
def test_a_ridge_and_a_lasso_path_work_with_a_spread(name):
    plain = abnet.fit(thirds(TABLE), **MODELS[name])
    assert abnet.fit(thirds(TABLE), l2=1e-7, **MODELS[name]).ancillary == pytest.approx(plain.ancillary, rel=1e-5)
    chosen = abnet.fit(thirds(TABLE), l1=[1e4, 1], folds=2, **MODELS[name])
    assert [step["nonzero"] > 0 for step in chosen.path] == [False, True] and chosen.status == "converged"


def test_the_order_of_words_is_declared_and_never_guessed():
    words = TABLE["grade"].map({"low": "poor", "mid": "fair", "top": "good"})
    expected = abnet.fit(TABLE, **MODELS["ordinal"]).coefficients

    def fitted(*targets):
        sites = [TABLE.assign(y=target).iloc[part :: len(targets)] for part, target in enumerate(targets)]
        return abnet.fit(sites, formula="y ~ age + arm", family="ordinal")

    declared = pd.Categorical(words, ["poor", "fair", "good"])
    for target in (declared, pd.Categorical(TABLE["grade"], ordered=True), 5 * declared.codes.astype(int)):
        assert fitted(target).coefficients == pytest.approx(expected)
    assert list(fitted(declared, words).ancillary) == ["poor|fair", "fair|good"]
    for targets in (
        [words],
        [TABLE["grade"]],
        [words.astype("category")],
        [declared, declared.reorder_categories(["good", "fair", "poor"])],
    ):
        with pytest.raises(abnet.InputError, match="does not guess"):
            fitted(*targets)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (MODELS["weibull"] | {"l2": 1}, "does not take a penalty"),
        (MODELS["mixed linear"] | {"l1": 1}, "with a random intercept does not take a penalty"),
        (MODELS["mixed poisson"] | {"cluster": "ward"}, "robust=True or `cluster`"),
        (MODELS["mixed poisson"] | {"family": "negbin"}, "takes no random intercept"),
        (MODELS["late entry"] | {"family": "lognormal"}, "late entry is for cox"),
        (MODELS["clogit"] | {"row_weights": "w"}, "row_weights"),
        (MODELS["clogit"] | {"cluster": "fold"}, "spans several clusters"),
        (MODELS["clogit"] | {"formula": "died ~ age"}, "needs its matched sets"),
        (MODELS["clogit"] | {"formula": "died ~ age + strata(died)"}, "both a case and a control"),
        (MODELS["weibull"] | {"formula": "Surv(entry, died) ~ age"}, "not a positive time"),
        ({"formula": "Surv(days, entry, died) ~ age"}, "not after its start"),
        ({"formula": "died ~ age + (1 | .site)"}, "has one group"),
        ({"formula": "cost ~ age + (1 | row)", "family": "linear"}, "has one row"),
        ({"formula": f"{GRADE} ~ 1", "family": "ordinal"}, "no coefficient"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(settings, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.fit(TABLE.assign(row=TABLE.index), **settings)
