"""The manual's Kubernetes steps, on the cluster that KUBECONFIG names. `.ci/with-cluster` starts one.

The cluster must have the image `abnet` of this version, and that of release 0.4.0.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.support.network import eventually

pytestmark = pytest.mark.skipif(not os.environ.get("KUBECONFIG"), reason="KUBECONFIG names no cluster")
ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/containers.md").read_text()
APPLY = "kubectl apply --server-side --field-manager {0} -k {0}"
FIT = "kubectl exec operator-0 -- abnet fit --network /network --json --target relapsed"


def block(heading, language="shell"):
    return re.search(rf"^### {heading}\n.*?^```{language}\n(.*?)^```", PAGE, re.M | re.S)[1]


class Namespace:
    """A namespace of its own, and a copy of the example in which to run commands."""

    def __init__(self, folder):
        self.name = f"abnet-test-{os.urandom(3).hex()}"
        self.folder = Path(shutil.copytree(ROOT / "examples/clinics", folder / "clinics"))
        config = folder / "kubeconfig"
        config.write_bytes(subprocess.check_output(["kubectl", "config", "view", "--flatten", "--minify"]))
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        self.variables = os.environ | {"PATH": path, "KUBECONFIG": str(config)}
        overlay = block("Start", "yaml").replace("clinics", self.name).replace("registry.example.org/", "")
        (self.folder / "overlay").mkdir()
        (self.folder / "overlay/kustomization.yaml").write_text(overlay)

    def start(self, script):
        words = ["bash", "-eo", "pipefail", "-c", script]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(words, cwd=self.folder, env=self.variables, text=True, **pipes)

    def run(self, script, status=0):
        process = self.start(script)
        out, err = process.communicate(timeout=600)
        assert process.returncode == status, out + err
        return err if status else out

    def pods(self):
        pods = json.loads(self.run("kubectl get pods -o json"))["items"]
        return {pod["metadata"]["name"]: pod["metadata"]["uid"] for pod in pods}

    def runs(self):
        return json.loads(self.run("kubectl exec operator-0 -- abnet runs --network /network --json"))

    def edit(self, name, old, new):
        text, count = re.subn(old, new, (self.folder / name).read_text(), flags=re.S)
        assert count
        (self.folder / name).write_text(text)


@pytest.fixture
def space(tmp_path):
    made = Namespace(tmp_path)
    made.run(f"""
        kubectl create namespace {made.name}
        kubectl config set-context --current --namespace {made.name}
        kubectl label namespace {made.name} pod-security.kubernetes.io/enforce=restricted
    """)
    yield made
    made.run(f"kubectl delete namespace {made.name} --wait=false")


def test_a_network_is_started_survives_takes_an_approval_and_loses_a_site(space):
    space.run("kubectl create quota own --hard requests.cpu=1,requests.memory=2Gi,limits.cpu=8,limits.memory=8Gi")
    assert "Deviance 305.797" in space.run(block("Start"))
    assert "last-applied" not in space.run("kubectl get secrets -o yaml")

    long = f"{FIT} --precondition none --step-size 1e-7 --tol 0 --max-rounds 20000 --deadline-s 300"
    undisturbed = json.loads(space.start(long).communicate()[0])
    command = space.start(long)
    eventually(lambda: len(runs := space.runs()) == 3 and runs[0]["rounds"] > 0)
    space.run("kubectl delete pod south-0 coordinator-0 --grace-period 1")
    assert json.loads(command.communicate(timeout=400)[0])["coefficients"] == undisturbed["coefficients"]
    assert "Run " in space.run("kubectl logs coordinator-0"), "the run had ended before its coordinator did"

    before = space.pods()
    space.edit("net/agents/north/agent.toml", "approved_only = false", "approved_only = true")
    (space.folder / "study.toml").write_text('[analyses.main]\ntarget = "relapsed"')
    space.run(block("Change"))
    assert [name for name, uid in space.pods().items() if uid != before[name]] == ["north-0"]
    assert json.loads(space.run(FIT))["status"] == "converged"
    assert "approved_only" in space.run(f"{FIT} --features age", status=2)

    space.edit("net/agents/north/agent.toml", "approved_only = true", "approved_only = false")
    space.edit("network.toml", r"\[agents.east.*", "")
    space.edit("network.toml", r"edges = .*?\n", 'graph = "ring"\n')
    space.run(block("Remove"))
    assert [agent["name"] for agent in json.loads(space.run(FIT))["agents"]] == ["north", "south"]
    space.run("kubectl delete -k overlay")
    assert {"data-east-0", "data-north-0"} <= set(space.run("kubectl get pvc").split())


def test_two_networks_share_a_namespace_only_by_name_and_one_has_an_objective_of_its_own(space):
    (space.folder / "own.py").write_text("from helper import CENTRE\nmake = lambda: (1, lambda x: x - CENTRE)")
    (space.folder / "helper.py").write_text("CENTRE = 4.5")
    space.edit("network.toml", r'data = ".*?"', 'objective = "own:make"')
    space.edit("network.toml", "http:", "https:")
    space.run("abnet init network.toml --out first --kubernetes; abnet init network.toml --out second --kubernetes")
    space.run(APPLY.format("first"))
    secrets = space.run("kubectl get secrets -o yaml")
    assert "conflict" in space.run(APPLY.format("second"), status=1)
    assert space.run("kubectl get secrets -o yaml") == secrets

    space.edit("network.toml", "edges =", 'name = "grid"\nedges =')
    space.run(f"abnet init network.toml --out third --kubernetes; {APPLY.format('third')}")
    assert secrets.split("  kind: Secret")[0] in space.run("kubectl get secrets -o yaml")
    space.run(
        "kubectl apply --server-side -k third/operator/kubernetes; kubectl rollout status statefulset --timeout=5m"
    )
    result = json.loads(space.run("kubectl exec grid-operator-0 -- abnet fit --network /network --json"))
    assert list(result["coefficients"].values()) == pytest.approx([4.5])


def test_an_upgrade_from_release_e9f5855_keeps_runs_and_data(space, tmp_path):
    subprocess.run(["git", "archive", "--output", tmp_path / "old.tar", "e9f5855"], cwd=ROOT, check=True)
    with tarfile.open(tmp_path / "old.tar") as archive:
        archive.extractall(tmp_path / "old", filter="data")
    old = f"PYTHONPATH={tmp_path / 'old'} python -m abnet_cli"
    earlier = space.run(f"""
        {old} init network.toml --out net --kubernetes
        kubectl apply -f net/kubernetes >&2
        kubectl rollout status statefulset --timeout=5m >&2
        for site in north south east; do kubectl cp $site.csv $site-0:/data/$site.csv; done
        kubectl port-forward service/coordinator 8100 >/dev/null 2>&1 &
        trap 'kill $!' EXIT
        {old} fit --network net/operator --json --target relapsed
    """)
    space.run(block("Upgrade"))
    assert "last-applied" not in space.run("kubectl get secrets -o yaml")
    assert [run["id"] for run in space.runs()] == [json.loads(earlier)["id"]]
    assert json.loads(space.run(FIT))["coefficients"] == pytest.approx(json.loads(earlier)["coefficients"], rel=1e-8)
