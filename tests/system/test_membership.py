"""A network whose members have only their own folder and the public file."""

import re
import shutil
import subprocess
import tomllib

import httpx
import pytest
import tomli_w

import abnet
from abnet.web.client import INTERNAL, Destination
from node_service.setup import AgentSetup
from tests.support.network import ABNET, eventually, free_port
from tests.support.tables import clinic

NAMES = ["north", "south", "east", "west"]


class Consortium:
    def __init__(self, folder, cli):
        self.folder, self.cli, self.processes = folder, cli, {}
        self.file = {"coordinator": self.entry("hub"), "operators": {"ana": {"identity": self.keygen("ana")}}}
        self.file["agents"] = {name: self.entry(name) for name in NAMES[:3]}
        self.ring(*NAMES[:3])

    def keygen(self, name, *flags):
        (line,) = self.cli("keygen", self.folder / name, *flags).out.splitlines()
        return line

    def entry(self, name):
        return {"url": f"https://127.0.0.1:{free_port()}", "identity": self.keygen(name)}

    def ring(self, *names):
        self.file["edges"] = list(zip(names, [*names[1:], names[0]], strict=True))

    def join(self, name):
        (self.folder / "network.toml").write_text(tomli_w.dumps(self.file))
        data = self.folder / name / "rows.csv"
        is_new = name in NAMES and not data.exists()
        if is_new:
            clinic(seed=NAMES.index(name)).to_csv(data, index=False)
        return self.cli("join", self.folder / "network.toml", self.folder / name, *["--data", data] * is_new)

    def restart(self, *names, join=True):
        for name in names:
            assert not join or self.join(name).status == 0
            self.stop(name)
            with open(self.folder / f"{name}.log", "a") as log:
                words = [*ABNET, "coordinator" if name == "hub" else "node", self.folder / name]
                self.processes[name] = subprocess.Popen(words, stderr=log)

    def stop(self, *names):
        for process in filter(None, [self.processes.pop(name, None) for name in names]):
            process.kill()
            process.wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    def run(self, command, *words, operator="ana"):
        return self.cli(command, "--network", self.folder / operator, "--formula", "sick ~ age + dose", *words)

    def fits(self):
        found = self.run("fit", "--json").json
        files = {name: self.folder / name / "rows.csv" for name in self.file["agents"]}
        expected = abnet.fit(files, graph=self.file["edges"], formula="sick ~ age + dose")
        assert (found["coefficients"], found["operator"]) == (expected.coefficients, "ana"), found["message"]


@pytest.fixture
def members(tmp_path, cli):
    made = Consortium(tmp_path, cli)
    yield made
    made.stop(*list(made.processes))


def test_members_join_fit_and_are_added_removed_and_given_new_keys(members):
    members.join("ana")
    members.restart("hub", *NAMES[:3])
    members.fits()
    assert re.search('for operator "ana" uses 90 rows of the columns "sick", "age" and "dose"', members.log("south"))
    assert "share_gradient = false" in members.run("fit", "--precondition", "none").err
    rules = members.folder / "north/agent.toml"
    rules.write_text(rules.read_text().replace("min_rows = 10", "min_rows = 42"))

    members.file["agents"]["west"] = members.entry("west")
    members.ring(*NAMES)
    members.restart("hub", "west", "east")
    eventually(
        lambda: (
            "at agent north and at the coordinator disagree about the edge east -> north" in members.run("check").err
        )
    )
    members.restart("north")
    members.fits()
    assert members.run("check").status == 0, "the copy at south is out of date only where that does not matter"

    del members.file["agents"]["south"]
    members.ring("north", "east", "west")
    members.restart("hub", "north", "east")
    members.fits()
    eventually(lambda: 'says that it is agent "south"' in members.log("hub"))
    assert members.log("hub").count("Refused") == 1
    removed = AgentSetup.load(members.folder / "south")
    east = Destination(removed.config, removed.folder, "east", removed.config.receivers["east"])
    headers = {"Authorization": f"Bearer {removed.secrets.receivers['east']}"}
    assert (
        httpx.post(f"{east.url}{INTERNAL}/frames", headers=headers, verify=east.context, trust_env=False).status_code
        == 401
    )
    members.stop("south")

    members.file["agents"]["north"]["identity"] = members.keygen("north", "--force")
    members.restart("north")
    eventually(lambda: "The credential of agent north is refused" in members.run("check").err)
    members.restart("hub", "west")
    # To east, which has not been told, this is a coordinator that offers another key for a neighbour.
    assert 'At agent east: The coordinator offers another identity for "north"' in members.run("fit").err
    assert "agent east and at the coordinator disagree about the identity of north" in members.run("check").err
    members.restart("east")
    members.fits()
    assert tomllib.loads(rules.read_text())["policy"]["min_rows"] == 42
    assert len(abnet.connect(members.folder / "ana").runs()) == 6

    public = (members.folder / "network.toml").read_text()
    for home in (path for path in members.folder.iterdir() if path.is_dir()):
        others = [p for p in members.folder.rglob("*") if p.is_file() and home not in p.parents]
        elsewhere = public.encode() + b"".join(path.read_bytes() for path in others)
        for secret in (p.read_bytes().splitlines() for name in ("token", "*.key") for p in home.glob(name)):
            assert max(secret[1:3] or secret, key=lambda line: len(set(line))) not in elsewhere


def test_one_member_cannot_stand_in_for_another_and_an_operator_can_be_removed(members):
    members.file["operators"]["bo"] = {"identity": members.keygen("bo")}
    for name in ("bo", "north", "hub"):
        members.join(name)
    del members.file["operators"]["bo"]
    members.restart("hub")
    assert "refuses this operator" in members.run("check", operator="bo").err
    for name in ("tls.crt", "tls.key"):
        shutil.copy(members.folder / "north" / name, members.folder / "hub")
    members.restart("hub", join=False)
    assert "is not trusted" in members.run("check", operator="bo").err


def test_join_says_what_it_did_and_a_file_cannot_loosen_a_sites_rules_later(members):
    assert members.keygen("north") == members.file["agents"]["north"]["identity"]
    first = members.join("north").out
    assert all(words in first for words in ("Sends to: south", "Receives from: east", "min_agents = 3"))
    (fingerprint,) = re.findall("Network fingerprint: .*", first)
    assert fingerprint in members.join("ana").out
    members.file["agents"]["north"] |= {"policy": {"min_agents": 1}, "objective": "os:getcwd"}
    members.file["edges"].append(("north", "east"))
    second = members.join("north")
    config = AgentSetup.load(members.folder / "north").config
    assert (config.policy.min_agents, config.objective, list(config.receivers)) == (3, None, ["south", "east"])
    assert re.search("keeps its own .*objective", second.err) and fingerprint not in second.out


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda agents: agents["east"].pop("identity"), "no identity for agent east"),
        (lambda agents: agents["east"].update(identity=agents["east"]["identity"][:-1]), "not a whole identity"),
        (lambda agents: agents["east"].update(identity=agents["south"]["identity"]), "one identity"),
    ],
)
def test_a_bad_file_changes_nothing(members, change, cause):
    change(members.file["agents"])
    done = members.join("north")
    assert done.status == 2 and cause in done.err and not (members.folder / "north/agent.toml").exists()
