"""A standing network of real processes: its routes, and the same bits by every path."""

import csv
import shutil
import subprocess

import numpy as np
import pytest

import abnet
from abnet.core.methods import BUILT_IN
from tests.support.network import Network
from tests.support.problems import word_counts
from tests.support.studies import RUNS, trial
from tests.support.tables import TRIANGLE, clinic, clinics

BITS = ("status", "rounds", "coefficients", "standard_errors", "deviance", "step_size")
EDGES = [("north", "south"), ("south", "north"), ("south", "east"), ("east", "south")]


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    folder = tmp_path_factory.mktemp("network")
    with Network(folder, clinics(folder), EDGES).up() as running:
        yield running


def simulated(network, **settings):
    files = {name: network.folder / f"site{i}.csv" for i, name in enumerate(network.names)}
    return abnet.fit(files, graph=EDGES, **settings).model_dump()


def bits(result):
    return [result[key] for key in BITS]


def test_both_transports_and_any_window_give_the_simulators_bits(network):
    expected, series = bits(simulated(network, target="sick")), []
    for pace in ({}, {"transport": "post"}, {"transport": "stream", "window": 1}, {"window": 7}):
        result = network.fit(target="sick", **pace)
        assert bits(result) == expected
        series.append(network.get(f"/v1/runs/{result['id']}/residuals"))
    assert series[0]["round"] == list(range(result["rounds"] + 1))
    assert all(other == series[0] for other in series)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_method_runs_unchanged_over_http(network, name):
    settings = {"target": "sick", "algorithm": name, "max_rounds": 40}
    assert bits(network.fit(**settings)) == bits(simulated(network, **settings))


@pytest.mark.parametrize(
    "more", [{"l1": 2, "standardize": True}, {"link_uptime": 0.3}, {"link_uptime": 0.6, "transport": "post"}]
)
def test_a_lasso_and_links_that_come_and_go_give_the_simulators_bits(network, more):
    assert bits(network.fit(target="sick", **more)) == bits(simulated(network, target="sick", **more))


def test_rounds_go_on_after_the_sweeps_that_carry_a_wide_fits_totals(tmp_path):
    files = {name: tmp_path / f"{name}.svm" for name in ("north", "south", "east")}
    for seed, path in enumerate(files.values()):
        x, y = word_counts(200, 2100, seed=seed)
        rows = (" ".join(f"{j + 1}:{row[j]}" for j in np.flatnonzero(row)) for row in x.toarray())
        path.write_text("".join(f"{label} {row}\n" for label, row in zip(y, rows, strict=True)))
    with Network(tmp_path, {name: {"data": str(path)} for name, path in files.items()}, EDGES).up() as network:
        for more in ({}, {"transport": "post"}, {"link_uptime": 0.9}):
            result = network.fit(l2=30, **more)
            assert result["lead"] and result["finished_by"] == "ab"
            assert bits(result) == bits(abnet.fit(files, graph=EDGES, l2=30, **more).model_dump())


def test_an_agent_shows_its_state_on_the_raw_scale_after_the_run(network):
    result = network.fit(target="sick")
    state = network.get("/v1/state", "south")
    assert (state["name"], state["run"], state["round"]) == ("south", result["id"], result["rounds"])
    assert state["x"] == pytest.approx(list(result["coefficients"].values()), rel=1e-5)
    assert state["in_neighbours"] == state["out_neighbours"] == ["east", "north"]
    assert list(state["weights"]["a"]) == network.names and sum(state["weights"]["a"].values()) == pytest.approx(1)
    assert [(a["name"], a["healthy"], a["round"]) for a in network.get("/v1/agents")] == [
        (name, True, result["rounds"]) for name in network.names
    ]


def test_residuals_come_as_csv_and_thinned(network):
    run = network.fit(target="sick", tol=0, max_rounds=500)["id"]
    whole = network.get(f"/v1/runs/{run}/residuals")
    rows = list(
        csv.DictReader(network.request("coordinator", "GET", f"/v1/runs/{run}/residuals?format=csv").iter_lines())
    )
    assert [float(row["tracker"]) for row in rows] == whole["tracker"]
    thin = network.get(f"/v1/runs/{run}/residuals?points=20")["round"]
    assert (thin[0], thin[-1]) == (0, 500) and len(thin) <= 22


def test_a_second_run_is_queued_and_a_cancelled_one_resumes(network):
    first, second = network.submit(target="sick", tol=0, max_rounds=10**7), network.submit(target="sick")
    network.when(first, lambda run: run["rounds"] > 0)
    assert [(run["id"], run["status"]) for run in network.get("/v1/runs?limit=2")] == [
        (second, "waiting"),
        (first, "running"),
    ]
    for action, status in (("cancel", "cancelled"), ("resume", "waiting"), ("cancel", "cancelled")):
        assert network.request("coordinator", "POST", f"/v1/runs/{first}/{action}").json()["status"] == status
    assert network.finished(second)["status"] == "converged"
    assert network.request("coordinator", "POST", f"/v1/runs/{second}/cancel").status_code == 409


def test_a_repeated_request_starts_one_run(network):
    headers = {"Authorization": f"Bearer {network.token('coordinator')}", "Idempotency-Key": "once"}
    one, two = (network.request("coordinator", "POST", "/v1/runs", headers, json={"target": "sick"}) for _ in range(2))
    assert one.json()["id"] == two.json()["id"]
    assert network.request("coordinator", "POST", "/v1/runs", headers, json={"target": "age"}).status_code == 409


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"traget": "sick"}, 'Did you mean "target"'),
        ({"algorithm": "os:system"}, "no algorithm"),
        ({"exclude": ["south"]}, "not strongly connected"),
        ({"l2": -1}, "l2"),
    ],
)
def test_a_bad_request_gets_422_and_its_cause(network, body, cause):
    response = network.request("coordinator", "POST", "/v1/runs", json=body)
    assert response.status_code == 422 and cause in response.json()["detail"]


def test_fit_and_check_from_the_operators_folder(network, cli):
    assert cli("check", "--network", network.operator, "--target", "sick").status == 0
    done = cli("fit", "--network", network.operator, "--target", "sick", "--exclude", "east", "--json")
    assert (done.status, done.json["rows"]) == (0, 180)
    refused = cli("fit", "--network", network.operator, "--target", "sik")
    assert refused.status == 2 and 'Did you mean "sick"' in refused.err


@pytest.mark.skipif(not shutil.which("promtool"), reason="promtool is not installed")
@pytest.mark.parametrize(
    ("name", "metric"), [("coordinator", 'abnet_agent_up{agent="east"} 1'), ("east", "sent_bytes_total{")]
)
def test_promtool_accepts_the_metrics(network, name, metric):
    rounds = network.fit(target="sick")["rounds"]
    text = network.request(name, "GET", "/metrics").text
    assert metric in text and f"abnet_round {rounds}.0" in text and 'abnet_residual{series="tracker"}' in text
    subprocess.run(["promtool", "check", "metrics"], input=text, text=True, check=True)


def test_check_reports_every_problem_at_once(tmp_path, cli):
    agents = clinics(tmp_path)
    clinic().drop(columns="dose").to_csv(agents["south"]["data"], index=False)
    clinic().assign(city=np.arange(90) % 3, age=["x", *range(89)]).to_csv(agents["east"]["data"], index=False)
    with Network(tmp_path, agents, TRIANGLE) as network:
        _, south, east = map(network.url, network.names)
        config = network.home("north") / "agent.toml"
        config.write_text(config.read_text().replace(south, "@").replace(east, south).replace("@", east))
        config = network.home("south") / "agent.toml"
        config.write_text(config.read_text().replace(east, south))
        network.up()
        done = cli("check", "--network", network.operator, "--target", "sick")
    assert done.status == 3
    for problem in (
        f'north -> south does not work. {east} is the address of "east"',
        f'north -> east does not work. {south} is the address of "south"',
        f"south -> east does not work. {south} points at south itself",
        '"dose" is missing at agent south',
        '"city" is text at agents north and south but numeric at agent east',
        'At agent east: site2.csv, row 2, column "age": a value is not a number',
    ):
        assert problem in done.err
    assert "east -> north does not work" not in done.err


def test_every_kind_of_model_runs_from_a_notebook_with_the_simulators_bits(tmp_path):
    files = {name: tmp_path / f"{name}.csv" for name in ("north", "south", "east")}
    for seed, path in enumerate(files.values()):
        trial(seed=seed).to_csv(path, index=False)
    with Network(tmp_path, {name: {"data": str(path)} for name, path in files.items()}, EDGES).up() as network:
        connection = abnet.connect(network.operator)
        assert connection.check().columns == list(trial()) and connection.check(**RUNS["cox"]).ok
        for settings in RUNS.values():
            found, expected = connection.fit(**settings), abnet.fit(files, graph=EDGES, **settings)
            assert found.status == "converged" and found.covariance == expected.covariance
            assert bits(found.model_dump()) == bits(expected.model_dump())
        assert [run.id for run in connection.runs()][:: len(RUNS)] == [found.id]
        with pytest.raises(abnet.InputError, match='Did you mean "age"'):
            connection.fit(formula="died ~ agee")
