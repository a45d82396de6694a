"""Which runs a site's owner has approved, and the record of what was asked."""

import json

import pytest

from abnet.core.graphs.graph import build_graph
from abnet.core.protocol.masking import Masks
from abnet.core.rules.approvals import Approval, Approvals
from abnet.core.rules.audit import AuditLog
from abnet.core.rules.gate import Oversight
from abnet.core.rules.policy import CautiousPolicy
from abnet.stats.data.source import as_source
from abnet.stats.plugin import local_simulator
from abnet.stats.settings.analysis import checked_settings
from abnet.stats.site.table import TableSite
from tests.support.tables import clinic

NAMES = ["north", "south", "east"]
FIT = {"formula": "sick ~ age + log(income)", "missing": ["NA", "-9"]}
MATRIX = [[0.5, 0, 0.5], [0.5, 0.5, 0], [0, 0.5, 0.5]]


class Overseen:
    """Three sites in one process, of which the first has rules, approvals and a record."""

    def __init__(self, folder, **rules):
        self.approvals, self.audit = Approvals(folder / "approved.json"), AuditLog(folder / "audit.jsonl")
        self.sites = {name: TableSite(as_source(clinic(seed=i).assign(w=2))) for i, name in enumerate(NAMES)}
        oversight = Oversight(self.approvals, self.audit, {})
        self.sites["north"] = TableSite(self.sites["north"].source, CautiousPolicy.checked(rules), oversight=oversight)

    def approve(self, settings, sites=NAMES):
        canonical = checked_settings(settings).canonical()
        self.approvals.change([canonical], [Approval(study="s", name="main", time=0, settings=canonical, sites=sites)])

    def run(self, settings, watch=None):
        graph = build_graph("complete" if "exclude" in settings else "ring", NAMES)
        return local_simulator(graph, self.sites).run(checked_settings(settings), watch)


@pytest.fixture
def strict(tmp_path):
    network = Overseen(tmp_path, approved_only=True, share_state=True)
    network.approve(FIT)
    return network


@pytest.mark.parametrize(
    "same",
    [
        {"formula": " sick~`age`+log( income )"},
        {"missing": ["-9", "NA"]},
        {"window": 1, "transport": "post", "deadline_s": 5},
        {"family": "logistic", "tol": 1e-8, "l2": 0},
    ],
)
def test_spacing_defaults_and_pace_do_not_make_another_analysis(strict, same):
    assert strict.run(FIT | same).status == "converged"


@pytest.mark.parametrize(
    "change",
    [
        {"formula": "sick ~ age + income"},
        {"formula": "sick ~ AGE + log(income)"},
        {"missing": ["NA", "-9", "41"]},
        {"row_weights": "w"},
        {"weights": "uniform"},
        {"weights": {"A": MATRIX, "B": MATRIX}},
        {"exclude": ["east"]},
        {"precondition": "none"},
        {"seed": 1},
        {"trace": 2},
    ],
)
def test_any_other_change_does_and_is_named(strict, change):
    result = strict.run(FIT | change)
    assert result.status == "failed" and result.rows is None
    assert "At agent north: Its rule approved_only" in result.message and "abnet approve" in result.message
    assert f'differs from "main" in {next(iter(change))}.' in result.message
    strict.approve(FIT | change, [name for name in NAMES if name not in change.get("exclude", ())])
    assert strict.run(FIT | change | {"max_rounds": 100_000}).status != "failed"


def test_folds_count_but_their_default_need_not_be_written(strict):
    validate = FIT | {"analysis": "validate"}
    assert strict.run(validate).status == "failed"
    strict.approve(validate)
    assert [strict.run(validate | {"folds": folds}).status for folds in (5, 3)] == ["completed", "failed"]


def test_an_approval_is_for_one_set_of_sites(strict):
    strict.approve(FIT, [*NAMES, "west"])
    assert "but not for north, south and east" in strict.run(FIT).message


def test_revoking_stops_a_run_that_is_under_way(strict):
    result = strict.run(FIT, lambda run: run.rounds and strict.approvals.change([checked_settings(FIT).canonical()]))
    (entry,), _ = strict.audit.read()
    assert (result.status, entry.decision, entry.rule) == ("failed", "allowed", "approved_only")
    assert entry.totals > 0 and entry.stopped > entry.time


def test_a_stopped_run_in_a_record_of_format_1_counts_as_allowed(tmp_path):
    opening = {"format": 1, "time": 5, "run": "r", "operator": None, "analysis": "fit", "settings": {}, "sites": []}
    opening |= {"columns": [], "rows": 9, "decision": "allowed", "rule": None, "totals": 0}
    lines = [opening, {"totals": 13}, {"decision": "refused", "rule": "approved_only"}]
    (tmp_path / "audit").write_text("".join(json.dumps({"entry": "e", **line}) + "\n" for line in lines))
    (entry,), _ = AuditLog(tmp_path / "audit").read()
    assert (entry.decision, entry.rule, entry.totals, entry.stopped) == ("allowed", "approved_only", 13, None)


def test_an_approval_of_format_1_still_holds(strict):
    stored = json.loads(strict.approvals.path.read_text())
    del stored["approvals"][0]["columns"]
    strict.approvals.path.write_text(json.dumps(stored | {"format": 1}))
    assert strict.run(FIT).status == "converged"


def test_before_approval_every_refusal_that_needs_no_data_is_given(tmp_path):
    network = Overseen(tmp_path, approved_only=True, min_agents=4, excluded_columns=["age"], share_gradient=False)
    message = network.run(FIT | {"precondition": "none", "sheet": "other"}).message
    assert all(rule in message for rule in ("approved_only", "min_agents", '"age"', "share_gradient", "another sheet"))


def test_damaged_approvals_allow_nothing(strict):
    strict.approvals.path.write_text(strict.approvals.path.read_text()[:-9])
    assert "cannot be read" in strict.run(FIT).message


def test_the_record_has_every_request_and_no_cell(tmp_path, monkeypatch):
    network = Overseen(tmp_path, excluded_columns=["dose"], max_coefficients_per_row=0.012)
    shares = []
    hide = Masks._masked
    monkeypatch.setattr(Masks, "_masked", lambda *given: shares.append(1) or hide(*given))
    allowed = network.run({"formula": "sick ~ age"})
    totals = len(shares) // len(NAMES)
    for formula in ("sick ~ dose", "sick ~ age + city", "city ~ age"):
        assert network.run({"formula": formula}).status == "failed"
    entries, damaged = network.audit.read()
    assert [(entry.decision, entry.rule, entry.totals) for entry in entries] == [
        ("allowed", None, totals),
        ("refused", "excluded_columns", 0),
        ("refused", "max_coefficients_per_row", 0),
        ("refused", None, 0),
    ]
    first = entries[0]
    assert (first.run, first.columns, first.rows, first.settings) == (
        allowed.id,
        ["sick", "age"],
        90,
        {"formula": "sick ~ age"},
    )
    assert not damaged and "Bern" not in json.dumps([json.loads(line) for line in network.audit.path.open()])


@pytest.mark.parametrize("from_the_start", [True, False])
def test_nothing_is_released_without_a_record(tmp_path, from_the_start):
    def block(_=None):
        if not network.audit.path.is_dir():
            network.audit.path.unlink(missing_ok=True)
            network.audit.path.mkdir()

    network = Overseen(tmp_path)
    if from_the_start:
        block()
    result = network.run(FIT, block)
    assert (result.status, result.cause, result.coefficients) == ("failed", "storage", None)
    assert "audit record" in result.message and (result.rows is None) == from_the_start


def test_a_line_that_a_crash_cut_short_loses_no_other(tmp_path):
    network = Overseen(tmp_path)
    network.run(FIT)
    network.audit.path.write_bytes(network.audit.path.read_bytes()[:-5])
    network.run(FIT)
    entries, damaged = network.audit.read()
    assert len(damaged) == 1 and entries[0].totals == entries[1].totals - 1


@pytest.fixture
def hasty(monkeypatch):
    """AB is found too slow at its first verdict."""
    monkeypatch.setattr("abnet.core.solver.control.schedule.Allowance.is_overrun", lambda *_: True)


@pytest.mark.takeover
@pytest.mark.parametrize(
    ("version", "columns", "finisher"),
    [(1, None, "newton"), (2, None, "newton"), (2, ["sick", "age", "income"], "tree"), (3, None, "tree")],
)
def test_a_site_leads_only_under_an_approval_that_knew_of_leads(strict, hasty, version, columns, finisher):
    stored = json.loads(strict.approvals.path.read_text())
    del stored["approvals"][0]["allows_lead"]
    stored["approvals"][0]["columns"] = columns
    strict.approvals.path.write_text(json.dumps(stored | {"format": version}))
    strict.approve({"target": "sick"})  # Writing the file anew must not change what the old approval means.
    result = strict.run(FIT)
    assert (result.status, result.finished_by) == ("converged", finisher)
    assert (result.lead is None) == (finisher == "newton")
    assert strict.audit.read()[0][-1].lead == result.lead


@pytest.mark.takeover
@pytest.mark.parametrize("given", [{"rules": {"allow_lead": False}}, {"rules": {"share_gradient": False}, "two": True}])
def test_newton_finishes_wherever_the_rules_forbid_the_trees(tmp_path, hasty, given):
    network = Overseen(tmp_path, share_state=True, **given["rules"])
    settings = FIT | ({"exclude": ["east"]} if "two" in given else {})
    result = network.run(settings | {"trace": 1})
    expected = network.run(settings | {"algorithm": "newton"})
    assert (result.status, result.finished_by, result.lead) == ("converged", "newton", None)
    assert result.coefficients == pytest.approx(expected.coefficients, rel=1e-9)
    assert result.trace.rounds == result.residuals.round == list(range(result.rounds + 1))


def test_a_site_that_allows_no_lead_refuses_the_trees_by_itself(tmp_path):
    network = Overseen(tmp_path, allow_lead=False)
    assert "allow_lead = false" in network.run(FIT | {"algorithm": "tree"}).message
    assert network.audit.read()[0][-1].totals == 0
