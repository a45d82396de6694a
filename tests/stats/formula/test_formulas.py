"""Formulas against statsmodels and R, and the parser on arbitrary text."""

import random
import re

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import abnet
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.policy import Policy
from abnet.stats.data.source import as_source
from abnet.stats.data.table import Request
from abnet.stats.design.encode import design_matrix
from abnet.stats.formula.parser import parse_formula
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite
from tests.stats.models.test_studies import in_r
from tests.support.studies import trial

TABLE = trial(400)
ATOMS = [
    ["age", "I(age^2)", "sqrt(age)"],
    ["log(dose)", "I(1/dose)", "log1p(dose * 2)"],
    ["arm"],
    ["sex"],
    ["C(stage)"],
]


def random_terms(draw, hierarchical):
    a, b, c, d = (draw.choice(atoms) for atoms in draw.sample(ATOMS, 4))
    shapes = [f"{a} * {b} + {c}", f"({a} + {b}) * {c} + {d}", f"{a} + {a}:{b}", f"{a} * {b} * {c} - {a}:{b}:{c}"]
    others = [
        f"{a}/{b} + {c}",
        f"({a} + {b})/{c}",
        f"({a} + {b} + {c})^2 + {d}",
        f"({d} + {a} + {b} + {c})^3 - {a}:{b}",
    ]
    others += [f"{b}:{a} + {c} + {a}", f"{c} * ({a} + {b}) - {b} + {d}", f"{a} + {a}:{b}:{c} + {b}:{a}"]
    return draw.choice(shapes if hierarchical else shapes + others) + draw.choice(["", "", " - 1", " + 0"])


@pytest.mark.parametrize("seed", range(24))
def test_a_random_formula_agrees_with_statsmodels(seed):
    family, target, kind = [
        ("linear", "cost", sm.families.Gaussian()),
        ("logistic", "died", sm.families.Binomial()),
        ("poisson", "visits", sm.families.Poisson()),
    ][seed % 3]
    formula = f"{target} ~ {random_terms(random.Random(seed), hierarchical=True)}"
    result = abnet.fit(TABLE, formula=formula, family=family, agents=3)
    in_python = re.sub(r"(log|sqrt)", r"np.\1", formula.replace("^", "**"))
    expected = smf.glm(in_python, TABLE, family=kind).fit(tol=1e-13)
    assert result.rounds <= 150 and len(result.coefficients) == len(expected.params)
    assert abnet.predict(result, TABLE) == pytest.approx(expected.fittedvalues, rel=1e-7)
    if " 0" not in formula and " - 1" not in formula:  # Without an intercept, R and patsy expand different categories.
        assert sorted(result.standard_errors.values()) == pytest.approx(sorted(expected.bse), rel=1e-6)


def test_random_formulas_have_rs_columns_in_rs_order():
    formulas = [f"cost ~ {random_terms(random.Random(seed), hierarchical=False)}" for seed in range(60)]
    listing = ", ".join(formula.replace("C(", "factor(") for formula in formulas)
    expected = in_r(TABLE, f"out <- unlist(lapply(c({listing}), function(f) crossprod(model.matrix(f, d), d$cost)))")
    found = []
    for formula in formulas:
        design = abnet.fit(TABLE, formula=formula, family="linear", l2=1, step_size=1, max_rounds=1).design
        table = as_source(TABLE).read(Request())
        found += list(TABLE["cost"].to_numpy() @ design_matrix(table, design, np.ones(len(TABLE), bool)))
    assert found == pytest.approx(expected)


def test_arbitrary_text_gives_a_parse_or_a_clear_error():
    words = [
        *"~+-:*()^/.,=`\"'|$ \n\0",
        "y",
        "x",
        "log(",
        "I(",
        "factor(",
        "relevel(",
        "offset(",
        "Surv(",
        "cbind(",
        "strata(",
        "ns(",
        "poly(",
        "c(",
        "(1|",
        "knots=",
        "ref",
        "0",
        "1",
        "2",
        "1e999",
        "é",
        "²",
        ".site",
        "__import__('os')",
        "%in%",
        "**",
    ]
    parsed = 0
    for seed in range(20_000):
        draw = random.Random(seed)
        text = draw.choice(["", "y ~ ", "y ~ x + ", "y ~ I(x "]) + "".join(draw.choices(words, k=draw.randint(0, 7)))
        try:
            parsed += bool(parse_formula(text))
        except abnet.InputError as error:
            assert "<- here" in str(error) and str(error).isprintable(), text
    assert parsed > 100


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("died ~ age + lgo(dose)", r'character 14, died ~ age \+ lgo <- here.*Did you mean "log"'),
        ("died ~ agee", 'Did you mean "age"'),
        ("died ~ age^2", r"I\(x\^2\)"),
        ("died ~ I(age > 50)", "row filters are not allowed"),
        ("died ~ I(2 * 3)", "needs a column"),
        ("died ~ I(age^0.5)", "whole number"),
        ("died ~ age + (1 + age | arm)", "Random slopes"),
        ("died ~ age + (1 | arm) + (1 | sex)", "Crossed"),
        ("died ~ age + (1 | arm/sex)", "nested"),
        ("died ~ (age)^2", r"I\(x\^2\)"),
        ("died ~ I(age / (stage - 1)) + I(age / trials)", r'column "trials": "0" leaves I\(age/trials\) undefined'),
        ('died ~ factor(arm, levels = c("b", "a"))', 'has "c" too'),
        ("died ~ poly(stage, 3)", "more different values"),
        ("died ~ ns(stage, df = 6)", "knots must differ"),
        ("died ~ ns(age, knots = c(50, 99))", "within the boundary"),
        ("died ~ ns(age, df = 4, knots = 50)", "one more than"),
        ("scale(cost) ~ age", "only on the right"),
        ("died ~ age group", "backticks"),
        ("died ~ log(trials)", r'At agent agent0: .*column "trials": "0" leaves log\(trials\) undefined'),
        ("died ~ log(arm)", 'column "arm": "." is not a number'),
        ('died ~ relevel(arm, ref = "z")', 'no level "z"'),
        ("died ~ died + age", "both sides"),
        ("died ~ 0", "no coefficient"),
        ("died ~ strata(sex)", "survival"),
        ("cbind(cases, cases - trials) ~ age", "is negative"),
        ("died ~ " + "(" * 500 + "age" + ")" * 500, "limit of 30"),
        ("died ~ " + "*".join(f"x{j}" for j in range(40)), "2,000 interactions"),
        ("died ~ age" + " + age" * 5000, "limit of 20,000"),
        ("died ~ factor(days):factor(family):arm:sex", "over the limit"),
    ],
    ids=range(29),
)
def test_a_mistake_is_pointed_at(formula, cause):
    with pytest.raises(abnet.InputError, match=cause):
        abnet.fit(TABLE, formula=formula)


def test_the_old_options_are_short_for_a_formula():
    table = TABLE[["died", "age", "stage", "arm", "family"]].rename(columns={"age": "age group"})
    old = abnet.fit(table, target="died", features=["age group", "stage", "arm"], categorical=["stage"], agents=2)
    for formula in ("died ~ `age group` + factor(stage) + arm", "died ~ `Age Group` + C(stage) + . - stage - family"):
        assert list(abnet.fit(table, formula=formula, agents=2).coefficients.values()) == list(
            old.coefficients.values()
        )


def test_each_site_may_have_its_own_intercept():
    result = abnet.fit({"b": TABLE[:200], "a": TABLE[200:]}, formula='died ~ relevel(factor(stage), ref = "2") + .site')
    assert list(result.coefficients) == ["intercept", "stage[1]", "stage[3]", ".site[b]"]
    scores = abnet.predict(result, TABLE[:200].assign(**{".site": "b"}))
    assert scores.sum() == pytest.approx(TABLE["died"][:200].sum())


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "died ~ age:log(dose)"},
        {"formula": "died ~ age + offset(dose)"},
        {"formula": "Surv(days, died) ~ age + strata(dose)"},
        {"formula": "Surv(dose, died) ~ age"},
        {"formula": "died ~ age", "row_weights": "dose"},
        {"formula": "died ~ age", "cluster": "DOSE"},
    ],
)
def test_a_sites_rules_cover_every_column_that_a_run_touches(settings):
    sites = {"south": TableSite(as_source(TABLE), Policy(excluded_columns=["dose"]))}
    assert (
        "excluded_columns" in local_simulator(build_graph("ring", ["south"]), sites).run(Settings(**settings)).message
    )
