"""A site's rules fail closed."""

import numpy as np
import pytest
import scipy.sparse

from abnet.core.agent.opening import open_site
from abnet.core.graphs.graph import build_graph
from abnet.core.rules.approvals import RunRequest
from abnet.core.rules.gate import Gate
from abnet.core.rules.policy import Policy, first_rules
from abnet.core.site import RunContext
from abnet.stats import find_analysis
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.fit import Settings
from abnet.stats.site.table import TableSite
from tests.support.sites import guarded
from tests.support.studies import trial


def fit(rules=None, first=lambda table: table, **settings):
    policy = first_rules(Policy(**rules or {}), "join", 3)
    tables = [trial(120, seed).assign(flag=np.arange(120) % 2) for seed in range(3)]
    sites = {f"s{i}": TableSite(as_source(first(t) if i == 0 else t), policy) for i, t in enumerate(tables)}
    return local_simulator(build_graph("ring", list(sites)), sites).run(Settings.checked(settings))


@pytest.mark.parametrize("entry", ["dosee", "dos", "do_se", "dsoe", "Doze"])
@pytest.mark.parametrize("formula", ["died ~ age", "died ~ dose"])
def test_an_entry_that_nearly_names_a_column_refuses_every_run(entry, formula):
    for rules in ({"excluded_columns": [entry]}, {"allowed_columns": ["died", "age", entry]}):
        result = fit(rules, formula=formula)
        assert result.status == "failed" and f'"{entry}", which is not a column but is like "dose"' in result.message


def test_an_entry_that_names_nothing_is_a_warning():
    result = fit({"excluded_columns": ["postcode", "dose", "dose2"]}, formula="died ~ age")
    assert result.status == "converged"
    assert all(any(f'names "{entry}"' in warning for warning in result.warnings) for entry in ("postcode", "dose2"))


def rare(count, value=1):
    return lambda table: table.assign(flag=np.where(np.arange(120) < count, value, 1 - value))


def lone_cell(arm):
    return lambda t: t.assign(
        sex=np.where(t["arm"] == arm, np.where(t.index == (t["arm"] == arm).argmax(), "f", "m"), t["sex"])
    )


@pytest.mark.parametrize(
    ("settings", "first", "term"),
    [
        ({"formula": "died ~ flag"}, rare(2), "flag"),
        ({"formula": "died ~ I(flag + 5)"}, rare(1, 0), "I(flag + 5)"),
        ({"formula": "died ~ arm * sex"}, lone_cell("c"), "arm:sex"),
        ({"formula": "died ~ arm * sex"}, lone_cell("a"), "arm:sex"),
        ({"formula": "died ~ flag:age"}, rare(2), "flag:age"),
        ({"formula": "died ~ I(7 + 1 / (age - 99.0001))"}, lambda t: t.assign(age=[99, *t["age"][1:]]), "I(7 + 1"),
        ({"formula": "died ~ I(dose^2)"}, lambda t: t.assign(dose=[90, *t["dose"][1:]]), "I(dose^2)"),
        ({"formula": "died ~ age", "row_weights": "w"}, lambda t: t.assign(w=[1e5, *t["w"][1:]]), "w"),
    ],
)
def test_a_term_that_singles_out_rows_is_refused(settings, first, term):
    message = fit(first=first, **settings).message
    assert "At agent s0" in message and f'"{term}' in message and "min_cell_rows = 3" in message
    assert "min_cell_rows" not in fit({"min_cell_rows": 0}, first, **settings, max_rounds=1).message


@pytest.mark.parametrize("count", [0, 3, 120])
def test_ordinary_terms_pass(count):
    assert fit(first=rare(count), formula="died ~ flag + arm * sex + arm:age + I(dose^2) + .site").status == "converged"


@pytest.mark.parametrize(("ones", "refused"), [(2, True), (3, False), (58, True), (60, False)])
def test_a_sparse_feature_counts_too(ones, refused):
    x = scipy.sparse.csr_array(1.0 * (np.arange(60) < ones)[:, None])
    site = TableSite(as_source((x, np.arange(60) % 2)), first_rules(Policy(), "join", 3))
    context = RunContext(site, "s", Gate(site.policy, RunRequest(None, None, 3)))
    assert bool(open_site(context, Settings.checked({"target": "y"})).profile.problems) == refused


@pytest.mark.parametrize(
    ("rules", "settings", "rule"),
    [
        ({"max_coefficients_per_row": 0.01}, {"formula": "died ~ arm + age"}, "4 coefficients for 360 rows"),
        ({}, {"formula": "died ~ age", "precondition": "none"}, "share_gradient = false"),
    ],
)
def test_a_refusal_names_its_rule(rules, settings, rule):
    assert rule in fit(rules, **settings).message
    assert fit(rules, formula="died ~ arm").status == "converged"


@pytest.mark.parametrize(
    ("rule", "value"),
    [("max_coefficients_per_row", 0.01), ("min_agents", 4), ("min_rows", 1000), ("min_cell_rows", 80)],
)
def test_a_check_refuses_what_the_run_refuses(rule, value):
    site = TableSite(as_source(trial(90)), Policy(**{rule: value}))
    sites, settings = {"a": TableSite(as_source(trial(90, 1))), "b": site}, Settings(formula="died ~ age + arm")
    run = local_simulator(build_graph("ring", list(sites)), sites).run(settings)
    visits = [RunContext(site, name, Gate(site.policy, RunRequest(None, None, 2))) for name, site in sites.items()]
    profiles = {context.name: open_site(context, settings).profile for context in visits}
    assert find_analysis("fit").review(profiles, settings).problems == [run.message]
    assert run.message.startswith("At agent b") and rule in run.message


def everywhere(change, rules=None, **settings):
    tables = [change(trial(120, seed), seed) for seed in range(3)]
    return guarded(tables, {"min_cell_rows": 3} | (rules or {}), **settings)


def with_events(*counts, usual=0, unusual=1):
    def change(table, site):
        hiv = np.where(table.index < counts[site], unusual, usual)
        return table.assign(hiv=hiv, well=9 - hiv)

    return change


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "hiv ~ age + dose", "family": "linear"},
        {"formula": "hiv ~ age", "family": "poisson"},
        {"formula": "hiv ~ age", "l2": 1},
        {"formula": "cbind(hiv, well) ~ age"},
        {"formula": "Surv(days, hiv) ~ age"},
        {"formula": "hiv ~ age", "analysis": "validate", "l2": 1},
    ],
)
@pytest.mark.parametrize("usual", [0, 1])
def test_a_target_needs_enough_pooled_rows_that_differ(settings, usual):
    few = with_events(1, 0, 1, usual=usual, unusual=1 - usual)
    refused = everywhere(few, **settings)
    assert refused.status == "failed" and "over all sites, than its rule min_cell_rows = 3" in refused.message
    assert everywhere(with_events(2, 1, 2, usual=usual, unusual=1 - usual), **settings).succeeded
    assert "min_cell_rows" not in everywhere(few, {"min_cell_rows": 0}, **settings).message


@pytest.mark.parametrize(("usual", "unusual"), [(1.6e9, 1.6e9 + 1), (0.1, 0.1 + 1e-9), (-3, 250)])
def test_a_number_that_is_nearly_constant_is_such_a_target(usual, unusual):
    result = everywhere(with_events(0, 1, 0, usual=usual, unusual=unusual), formula="hiv ~ age", family="linear")
    assert "min_cell_rows = 3" in result.message


@pytest.mark.parametrize("settings", [{"formula": "hiv ~ .site"}, {"formula": "hiv ~ age + (1 | .site)"}])
def test_with_site_the_target_is_judged_at_each_site(settings):
    assert 'At agent site1: "hiv" would single out' in everywhere(with_events(9, 2, 9), **settings).message
    assert everywhere(with_events(9, 3, 9), **settings).succeeded


@pytest.mark.parametrize("sex", ["f", "m"])
def test_a_slope_of_its_own_needs_enough_events_in_its_cell(sex):
    def one_of_this_sex(table, site):
        lone = (table.index == (table["sex"] == sex).argmax()) & (site == 0)
        return table.assign(hiv=1 * (lone | ((table["sex"] != sex) & (table.index < 20))))

    assert 'within "sex:age"' in everywhere(one_of_this_sex, formula="hiv ~ sex * age", family="linear").message
    assert everywhere(one_of_this_sex, formula="hiv ~ sex + age", family="linear").succeeded
