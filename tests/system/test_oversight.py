"""A site's say and an operator's runs, by the commands, on a standing network."""

import json
import shutil
import tomllib

import pytest
import tomli_w

from abnet.base.errors import InputError
from abnet.web.config import read_config
from node_service.config import AgentConfig
from node_service.holding import data_path
from tests.support.network import Network, abnet, eventually, free_port
from tests.support.tables import TRIANGLE, clinics

STUDY = """
title = "Sickness"
[analyses.table]
analysis = "describe"
by = "city"
[analyses.main]
formula = "sick ~ . - income"
"""
MAIN = ["--formula", "sick~.-income"]
ENDLESS = {"target": "sick", "tol": 0, "max_rounds": 10**7}


def bearer_of(network, name):
    return {"Authorization": f"Bearer {(network.out / 'operators' / name / 'token').read_text().strip()}"}


def post(network, operator, path, **body):
    return (
        network.request("coordinator", "POST", path, bearer_of(network, operator), json=body).raise_for_status().json()
    )


def edit(path, change):
    fields = tomllib.loads(path.read_text())
    change(fields)
    path.write_text(tomli_w.dumps(fields))


def test_a_study_runs_once_it_is_approved_and_the_record_shows_it(tmp_path, cli):
    agents = clinics(tmp_path)
    for name in ("north", "east"):
        agents[name]["policy"] = {"approved_only": True}
    study = tmp_path / "study.toml"
    study.write_text(STUDY)
    with Network(tmp_path, agents, TRIANGLE).up() as network:
        north, on = network.home("north"), ["--network", network.operator]
        assert cli("check", *on).status == 0
        assert cli("approve", north, study, "--dry-run").status == 0
        assert "Yet to approve: north and east." in cli("check", *on, study).out
        said = cli("approve", north, study).out
        assert "90 rows of the columns sick, age, dose and city" in said and "Releases:" in said
        assert cli("check", *on, *MAIN, "--json").json["unapproved"] == ["east"]
        refused = cli("fit", *on, *MAIN)
        assert refused.status == 2 and "At agent east: Its rule approved_only" in refused.err
        cli("approve", network.home("east"), study)
        assert cli("study", study, *on, "--out", tmp_path / "report").status == 0
        fitted = cli("fit", *on, *MAIN, "--window", 2, "--json").json
        header, *rows = (tmp_path / "site0.csv").read_text().splitlines()
        (tmp_path / "site0.csv").write_text("\n".join([f"{header},hiv", *(f"{row},no" for row in rows)]))
        assert 'its file has gained "hiv"' in cli("check", *on, *MAIN).err
        assert "main" in cli("approve", north).out and "main: revoked" in cli("approve", north, study, "--revoke").out
        assert cli("fit", *on, *MAIN).status == 2
    *_, allowed, _, last = json.loads(cli("audit", north, "--json").out)
    assert (allowed["run"], allowed["operator"], allowed["rows"]) == (fitted["id"], "operator", 90)
    assert allowed["totals"] > 2 and (last["decision"], last["rule"], last["totals"]) == ("refused", "approved_only", 0)
    assert "fit, refused by the rule approved_only" in cli("audit", north).out
    (north / "state/audit.jsonl").unlink()
    assert "There is no record at" in cli("audit", north).err


def test_runs_have_owners_and_a_site_chooses_its_operators(tmp_path, cli):
    agents = clinics(tmp_path)
    agents["south"]["policy"] = {"allowed_operators": ["ana", "bo"]}
    with Network(tmp_path, agents, TRIANGLE, operators={"ana": {}, "bo": {}}) as network:
        network.start("coordinator", "north", "south")
        eventually(lambda: network.get("/v1/agents")[1]["healthy"] and network.get("/v1/agents")[0]["healthy"])
        first, second, third = (post(network, name, "/v1/runs", **ENDLESS)["id"] for name in ("ana", "bo", "ana"))
        on = ["--network", network.out / "operators/bo"]
        eventually(lambda: f'behind run {first} of operator "ana", which waits for agent east.' in cli("runs", *on).out)
        assert "No word from agent east" in cli("runs", *on).out
        assert cli("runs", *on, "--cancel", second).status == 0 and cli("runs", *on, "--cancel", "no/pe").status == 2
        history = post(network, "ana", f"/v1/runs/{second}/resume")["history"]
        assert [(step["operator"], step["action"]) for step in history] == [
            ("bo", "submit"),
            ("bo", "cancel"),
            ("ana", "resume"),
        ]

        network.start("east").when(first, lambda run: run["rounds"])
        kept = post(network, "bo", "/v1/runs", target="sick")["id"]
        network.kill("coordinator")
        secrets = network.home("coordinator") / "secrets.toml"
        edit(secrets, lambda fields: fields["operators"].pop("ana"))
        network.start("coordinator")
        assert network.finished(kept)["status"] == "converged"
        listed = {run["id"]: run for run in json.loads(cli("runs", *on, "--json").out)}
        assert all('"ana" was removed' in listed[run]["message"] for run in (first, second, third))

        assert 'allowed_operators does not allow the operator "operator"' in network.fit(target="sick")["message"]
        # As from an old backup, the coordinator takes another token for ana's than the site knows.
        network.kill("coordinator")
        edit(secrets, lambda fields: fields["operators"].update(ana=fields["operators"].pop("operator")))
        network.start("coordinator").ready()
        assert "knows that operator by another identity" in network.fit(target="sick")["message"]


def test_a_twin_is_named_and_refused_and_the_first_goes_on(tmp_path, cli):
    with Network(tmp_path, clinics(tmp_path), TRIANGLE, outbound=["south"]).start().ready() as network:
        run = network.submit(**ENDLESS)
        network.when(run, lambda found: found["rounds"])
        shutil.copytree(network.home("south"), tmp_path / "copy")
        twin = abnet("node", tmp_path / "copy", "--bind", f"127.0.0.1:{free_port()}", timeout_s=60)
        assert twin.returncode == 2 and "Another copy of agent south" in twin.stderr and "Traceback" not in twin.stderr
        assert network.get(f"/v1/runs/{run}")["status"] == "running" and "restarted" not in network.log("coordinator")
        assert "A second copy of agent south" in cli("check", "--network", network.operator).err

        for name in ("coordinator", "north", "south"):  # They are relaying, or wait to.
            network.processes[name].terminate()
            assert network.processes[name].wait(5) == 0 and "Traceback" not in network.log(name)
            assert "error" not in network.log(name)


def test_the_record_is_found_wherever_the_state_is_kept(tmp_path, cli):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []).start("coordinator") as network:
        network._spawn("north", ["node", network.home("north"), "--state", tmp_path / "elsewhere"])
        run = network.ready().fit(target="sick")
    assert [entry["run"] for entry in json.loads(cli("audit", network.home("north"), "--json").out)] == [run["id"]]


def test_only_a_folder_carried_from_init_falls_back_on_a_file_inside_it(tmp_path, caplog):
    with Network(tmp_path, clinics(tmp_path, ["north"]), []) as network:
        home = network.home("north")
    (tmp_path / "site0.csv").rename(home / "site0.csv")
    config = read_config(AgentConfig, home / "agent.toml")
    assert data_path(config, home) == home / "site0.csv" and "which is in its folder" in caplog.text
    for change in ({"joined": True}, {"data": str(tmp_path / "disk/site0.csv")}):
        with pytest.raises(InputError, match="is not used in its place"):
            data_path(config.model_copy(update=change), home)
    done = abnet("node", home, "--data", tmp_path / "site0.csv")
    assert done.returncode == 2 and "does not exist" in done.stderr


@pytest.mark.parametrize("option", [{"sheet": "old"}, {"columns": ["b", "a"]}, {"missing": ["41"]}, {"decimal": ","}])
def test_joining_again_does_not_change_how_a_site_reads_its_file(tmp_path, cli, option):
    hub, site = (cli("keygen", tmp_path / name).out.strip() for name in ("hub", "north"))
    (tmp_path / "rows.csv").write_text("a,b\n1,2\n")
    for proposed in ({}, option):
        agent = {"identity": site, "data": "rows.csv", **proposed}
        described = {"coordinator": {"url": "https://127.0.0.1:1", "identity": hub}, "agents": {"north": agent}}
        (tmp_path / "network.toml").write_text(tomli_w.dumps(described))
        done = cli("join", tmp_path / "network.toml", tmp_path / "north")
    (name,) = option
    written = tomllib.loads((tmp_path / "north/agent.toml").read_text())
    assert f"keeps its own {name}" in done.err and name not in written and written["joined"]
