"""Watching, pausing and stepping a run on a network of processes."""

import time

import pytest

import abnet
from abnet.research import paper
from tests.support.network import Network
from tests.support.network import abnet as command

DATA = paper.paper_data(3, rows=30)
EDGES = [("agent0", "agent1"), ("agent1", "agent2"), ("agent2", "agent0"), ("agent0", "agent2")]
MODEL = {"target": "y", "l2": 1}
PLAIN = MODEL | {"precondition": "none", "step_size": 0.01}
ENDLESS = MODEL | {"precondition": "none", "step_size": 1e-6, "tol": 0, "max_rounds": 10**7}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stepping")
    for name, columns in DATA.items():
        paper.write_csv(columns, folder / f"{name}.csv")
    with Network(folder, {name: {"data": f"{name}.csv"} for name in DATA}, EDGES).start().ready() as running:
        yield running


def post(network, run, action, **body):
    return network.request("coordinator", "POST", f"/v1/runs/{run}/{action}", json=body or None)


def states(network, query=""):
    return [network.get(f"/v1/state{query}", name) for name in DATA]


def simulated(**settings):
    return abnet.fit(DATA, graph=EDGES, **settings)


@pytest.mark.parametrize("settings", [PLAIN, MODEL, MODEL | {"algorithm": "tree"}, MODEL | {"algorithm": "newton"}])
def test_a_stepped_run_shows_each_round_and_ends_with_the_simulators_bits(network, settings):
    expected = simulated(**settings, trace=1)
    connection = abnet.connect(network.operator)
    run = connection.fit(**settings, trace=True, paused=True)
    for round in (0, 1, 2):
        run = connection.step(run, round - run.rounds) if round else run
        assert (run.status, run.rounds, run.trace.x) == ("paused", round, expected.trace.x[: round + 1])
        shown = states(network)
        assert [(s["round"], s["x"], s["y"]) for s in shown] == [
            (round, x, y) for x, y in zip(expected.trace.x[round], expected.trace.y[round], strict=True)
        ]
    run = connection.resume(run)
    assert (run.coefficients, run.trace, run.residuals) == (expected.coefficients, expected.trace, expected.residuals)
    assert states(network, "?round=2") == [
        then | {"weights": now["weights"]} for then, now in zip(shown, states(network), strict=True)
    ]
    csv = network.request("coordinator", "GET", f"/v1/runs/{run.id}/trace?format=csv&first_round=2").text
    assert csv.splitlines()[1] == f"2,agent0,intercept,{run.trace.x[2][0][0]},{run.trace.y[2][0][0]}"


@pytest.mark.parametrize("victim", ["agent1", "coordinator"])
def test_a_process_that_is_killed_during_a_pause_changes_nothing(network, victim):
    run = network.submit(**MODEL, paused=True, deadline_s=0.5)
    assert post(network, run, "step", rounds=17).json()["rounds"] == 17
    before = states(network)
    assert before[0]["sent"]["agent1"] == before[1]["received"]["agent0"] and before[0]["gradient"]
    network.kill(victim)
    time.sleep(3)  # Longer than the deadline, and than it takes to miss an agent.
    network.start(victim).ready()
    network.when(run, lambda found: found["status"] == "paused")
    assert states(network) == before
    assert post(network, run, "step").json()["rounds"] == 18
    assert post(network, run, "resume").is_success
    assert network.finished(run)["coefficients"] == simulated(**MODEL).coefficients


def test_a_run_is_paused_holds_up_the_queue_and_goes_on_from_where_it_was_cancelled(network):
    run = network.submit(**ENDLESS)
    network.when(run, lambda found: found["rounds"] > 100)
    assert post(network, run, "step").status_code == 409
    paused = post(network, run, "pause").json()
    round = paused["rounds"]
    assert paused["status"] == "paused" and {state["round"] for state in states(network)} == {round}
    assert network.get(f"/v1/runs/{run}/residuals")["round"] == list(range(round + 1))
    behind = network.submit(**MODEL)
    assert f"behind run {run}" in (said := network.get(f"/v1/runs/{behind}")["message"]) and "paused at round" in said
    round = post(network, run, "step", rounds=7).json()["rounds"]
    spent = post(network, run, "cancel").json()["cost"]["gradients"]
    assert network.finished(behind)["status"] == "converged"
    assert "greater max_rounds" in post(network, run, "resume", max_rounds=round).json()["detail"]
    for more in (5, 20):  # The second time it has run out of rounds.
        assert post(network, run, "resume", max_rounds=round + more).is_success
        ended = network.finished(run)
        assert (ended["status"], ended["rounds"]) == ("round_limit", round + more)
    assert ended["cost"]["gradients"] < spent + 50
    assert ended["coefficients"] == simulated(**ENDLESS | {"max_rounds": round + 20}).coefficients
    assert network.get(f"/v1/runs/{run}/residuals")["round"] == list(range(round + 21))


def test_what_cannot_be_shown_or_paused_is_refused_with_the_reason(network):
    def refusal(name, path):
        response = network.request(name, "GET", path)
        return response.status_code, response.json()["detail"]

    run = network.fit(**MODEL)["id"]
    assert refusal("agent0", "/v1/state?round=3") == (
        404,
        f"Run {run} has no trace, so only its latest round is kept. Use --trace.",
    )
    assert refusal("agent0", "/v1/state?rounds=3")[0] == 422
    assert refusal("coordinator", f"/v1/runs/{run}/trace")[0] == 404
    assert post(network, run, "pause").status_code == post(network, run, "resume").status_code == 409
    network.fit(**MODEL, trace=2)
    assert "not in the trace" in refusal("agent0", "/v1/state?round=3")[1]
    assert "only to round" in refusal("agent0", "/v1/state?round=3000")[1]
    with pytest.raises(abnet.InputError, match="standing network"):
        simulated(**MODEL, paused=True)


def test_a_site_without_share_state_refuses_a_trace_and_its_record_says_so(network):
    config = network.home("agent2") / "agent.toml"
    text = config.read_text()
    network.kill("agent2")
    config.write_text(text.replace("share_state = true\n", "").replace("format = 5", "format = 3"))
    network.start("agent2").ready()
    refused = network.fit(**MODEL, trace=5)
    assert refused["status"] == "failed" and "At agent agent2" in refused["message"] and not refused["trace"]
    assert "share_state = false" in refused["message"] and network.fit(**MODEL)["status"] == "converged"
    record = command("audit", network.home("agent2")).stdout
    assert "refused by the rule share_state" in record and '"trace": 5' in record
