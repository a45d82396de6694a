"""What `abnet init` writes and refuses."""

import re
import tomllib
from pathlib import Path

import kubernetes_validate
import pytest
import yaml

from abnet_cli.deploy.demo_network import compose_file
from tests.support.tables import clinics

NETWORK = """
edges = [["north", "South $ide"], ["South $ide", "east"], ["east", "north"], ["north", "east"]]
coordinator.url = "https://127.0.0.1:8000"
agents.north = { url = "https://127.0.0.1:8001", data = "site0.csv" }
agents."South $ide" = { url = "https://127.0.0.1:8002", data = "site1.csv" }
agents.east = { url = "https://127.0.0.1:8003", data = "site2.csv" }
"""


@pytest.fixture
def init(tmp_path, monkeypatch, cli):
    clinics(tmp_path)
    monkeypatch.chdir(tmp_path)

    def call(*flags, text=NETWORK):
        Path("network.toml").write_text(text)
        return cli("init", "network.toml", "--out", "out", *flags)

    return call


def written():
    return {path: path.read_text() for path in Path("out").rglob("*") if path.is_file()}


def test_each_secret_is_in_one_private_folder_and_is_not_replaced_unasked(init):
    done = init()
    files = written()
    assert done.status == 0
    assert all(path.stat().st_mode & 0o077 == 0 for path in files)
    tokens = [token for text in files.values() for token in re.findall(r"\b[0-9a-f]{64}\b", text)]
    assert len(tokens) == len(set(tokens)) > 20
    assert (
        sorted(path.name for path, text in files.items() if "PRIVATE" in text) == ["identity.key"] * 5 + ["tls.key"] * 4
    )
    assert tomllib.loads(files[Path("out/agents/east/agent.toml")])["policy"]["min_rows"] == 10
    again = init()
    assert (again.status, written()) == (2, files) and "--force" in again.err
    assert init("--force").status == 0
    assert not any(token in text for text in written().values() for token in tokens)


@pytest.mark.parametrize("flags", [(), ("--compose",), ("--kubernetes",)])
def test_an_update_changes_only_the_members_whose_settings_changed(init, flags):
    init(*flags)
    before = written()
    assert (init("--update").status, written()) == (0, before)
    init("--update", text=NETWORK.replace('"site2.csv"', '"site2.csv", policy.min_rows = 20'))
    changed = {str(path) for path, text in written().items() if text != before[path]}
    workload = {"out/compose.yaml"} if "--compose" in flags else {"out/kubernetes/east.yaml"} if flags else set()
    assert changed == {"out/agents/east/agent.toml", "out/agents/east/.proposed.toml", *workload}


def test_an_update_issues_a_certificate_for_a_new_host_under_the_old_keys(init):
    init()
    before = written()
    init("--update", text=NETWORK.replace('"site2.csv"', '"site2.csv", hosts = ["east.example.org"]'))
    changed = {path.name for path, text in written().items() if text != before[path]}
    assert changed == {"agent.toml", ".proposed.toml", "tls.crt", "tls.key"}


@pytest.mark.parametrize("has_record", [True, False])
def test_force_keeps_a_sites_edited_rules_and_takes_the_files_other_changes(init, has_record):
    init()
    path = Path("out/agents/north/agent.toml")
    path.write_text(path.read_text().replace("min_rows = 10", "min_rows = 77"))
    if not has_record:
        path.with_name(".proposed.toml").unlink()
    done = init("--force", text=NETWORK.replace('"site0.csv"', '"site1.csv", policy = {min_rows = 5, min_agents = 3}'))
    config = tomllib.loads(path.read_text())
    assert (config["policy"]["min_rows"], config["policy"]["min_agents"]) == (77, 3)
    assert config["data"].endswith("site1.csv") and "keeps its own policy.min_rows" in done.err


@pytest.mark.parametrize(("flag", "path"), [("--compose", "compose.yaml"), ("--kubernetes", "kubernetes/east.yaml")])
def test_a_workload_changes_with_its_credentials(init, flag, path):
    def workload():
        documents = yaml.safe_load_all(Path("out", path).read_text())
        return next(d["services"]["east"] if "services" in d else d for d in documents if d.get("kind") != "Secret")

    init(flag)
    before = workload()
    assert init(flag, "--force").status == 0 and workload() != before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('["east", "north"], ', "", "Agent South $ide cannot reach agent north"),
        ('["east", "north"]', '["east", "nroth"]', 'unknown agent "nroth". Did you mean "north"'),
        ("edges", "egdes", 'Did you mean "edges"'),
        ('data = "site0', 'dat = "site0', 'agents.north: there is no setting "dat". Did you mean "data"'),
        ("site0.csv", "nope.csv", "nope.csv, does not exist"),
        (":8002", ":8001", "Each needs its own"),
        ("https://127.0.0.1:8002", "127.0.0.1:8002", "is not an address"),
        (":8002", ":99999", "out of range"),
        ("127.0.0.1:8002", "south..example.org", "is malformed"),
        ("127.0.0.1:8002", "999.1.1.1", "is malformed"),
        ('data = "site0', 'tls = "proxy", certificate = "a", key = "b", data = "site0', "the proxy's"),
        ("South $ide", "../south", "cannot name a folder"),
        ("]]", "]", "not valid TOML"),
    ],
)
def test_a_bad_network_file_writes_nothing(init, old, new, cause):
    done = init(text=NETWORK.replace(old, new))
    assert done.status == 2 and cause in done.err
    assert not Path("out").exists()


def test_each_container_mounts_only_its_own_folder_and_data(init):
    text = NETWORK
    for i, name in enumerate(("north", "south", "east")):
        Path(name).mkdir()
        text = text.replace(f"site{i}.csv", str(Path(f"site{i}.csv").rename(f"{name}/rows.csv")))
    done = init("--compose", text=text)
    assert done.status == 0 and "also sees" not in done.err
    services = yaml.safe_load(Path("out/compose.yaml").read_text())["services"]
    mounted = {
        name: [Path(volume["source"]).name for volume in service["volumes"]] for name, service in services.items()
    }
    assert mounted == {
        "coordinator": ["coordinator"],
        "north": ["north", "north"],
        "south-ide": ["South $$ide", "south"],
        "east": ["east", "east"],
    }


def test_the_manifests_fit_the_kubernetes_schemas_and_admit_only_the_edges(init):
    assert init("--kubernetes").status == 0
    documents = [d for path in Path("out/kubernetes").glob("*.yaml") for d in yaml.safe_load_all(path.read_text())]
    for document in documents:
        kubernetes_validate.validate(document, "1.31", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(documents[0] | {"typo": 1}, "1.31", strict=True)
    policies = {d["metadata"]["name"]: d["spec"] for d in documents if d["kind"] == "NetworkPolicy"}

    def peers(name, direction, key):
        pods = [
            peer["podSelector"] for rule in policies[name][direction] for peer in rule[key] if "podSelector" in peer
        ]
        return {label for pod in pods for label in pod["matchLabels"].values()}

    assert peers("east", "ingress", "from") == {"north", "south-ide", "prometheus"}
    assert peers("east", "egress", "to") == {"north", "coordinator"}
    assert peers("coordinator", "egress", "to") == set()
    assert sum(d["kind"] == "StatefulSet" for d in documents) == sum(d["kind"] == "Secret" for d in documents) == 4


def test_a_shared_data_folder_is_warned_of_and_shows_no_secrets(init):
    assert "north also sees the data of South $ide and east" in init("--compose").err
    volumes = yaml.safe_load(Path("out/compose.yaml").read_text())["services"]["north"]["volumes"]
    assert {"type": "tmpfs", "target": "/data/out"} in volumes


def test_manifests_suit_a_restricted_namespace_a_site_with_no_url_and_a_name_that_looks_boolean(init):
    text = NETWORK.replace("east", "n").replace('url = "https://127.0.0.1:8003", ', "")
    assert init("--kubernetes", text=text).status == 0
    manifest = Path("out/kubernetes/n.yaml").read_text()
    assert "name: 'n'" in manifest and not re.search(r": n[,}\n]", manifest)
    secret, workload, _, policy = documents = list(yaml.safe_load_all(manifest))
    for document in documents:
        kubernetes_validate.validate(document, "1.31", strict=True)
    pod = workload["spec"]["template"]["spec"]
    assert pod["securityContext"]["seccompProfile"] == {"type": "RuntimeDefault"} and policy["spec"]["ingress"] == []
    assert "exec" in pod["containers"][0]["livenessProbe"]
    assert tomllib.loads(secret["stringData"]["agent.toml"])["waits_for_data"]


def objects(name):
    return {d["kind"]: d for d in yaml.safe_load_all(Path(f"out/kubernetes/{name}.yaml").read_text())}


def test_a_site_that_has_gone_loses_its_manifest_but_not_its_state_and_an_edit_is_kept_aside(init):
    init("--kubernetes")
    Path("out/agents/South $ide/state").mkdir()
    north = Path("out/kubernetes/north.yaml")
    north.write_text(north.read_text().replace("image: abnet", "image: mine"))
    rest = [line for line in NETWORK.splitlines() if "South" not in line]
    done = init("--update", text="\n".join(['graph = "ring"', *rest]))
    assert "networkpolicy south-ide" in done.err and "north.yaml may have been edited" in done.err
    assert "image: mine" in north.with_suffix(".yaml.old").read_text()
    listed = yaml.safe_load(Path("out/kubernetes/Kustomization").read_text())["resources"]
    assert sorted(listed) == sorted(path.name for path in north.parent.glob("*.yaml"))
    assert len(listed) == 3 and Path("out/agents/South $ide/state").exists()


def test_a_named_network_labels_every_object_and_ships_an_objective_with_its_imports(init):
    Path("own.py").write_text("import helper\ndef make(): ...")
    Path("helper.py").write_text("")
    Path("unused.py").write_text("")
    text = 'name = "grid"' + re.sub('data = ".*"', 'objective = "own:make"', NETWORK)
    assert init("--kubernetes", text=text).status == 0
    for document in objects("grid-east").values():
        kubernetes_validate.validate(document, "1.31", strict=True)
        assert document["metadata"]["labels"]["abnet/network"] == "grid"
    before = objects("grid-east")["StatefulSet"]["spec"]["template"]
    assert [item["path"] for item in before["spec"]["volumes"][1]["secret"]["items"]] == ["helper.py", "own.py"]
    Path("helper.py").write_text("EDITED = True")
    init("--update", text=text)
    assert objects("grid-east")["StatefulSet"]["spec"]["template"] != before
    assert "https://grid-coordinator:8000" in Path("out/operator/kubernetes/pod.yaml").read_text()


def test_the_root_compose_file_is_current():
    assert (Path(__file__).parents[2] / "compose.yaml").read_text() == compose_file(), "run make compose.yaml"
