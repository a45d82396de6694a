"""The folder of Kubernetes manifests, and what a later writing of it must keep from the last."""

import hashlib
import os
import shlex
import tomllib
from contextlib import suppress
from pathlib import Path

import tomli_w
import yaml

from abnet.base.errors import InputError, listed
from abnet.base.files import write_atomically
from abnet.core.rules.approvals import APPROVALS_FILE, NO_APPROVALS
from abnet.web.config import RECORD
from abnet.web.identity import KEY_FILE
from abnet.web.terminal import say
from abnet_cli.deploy.code_files import code_of, contents
from abnet_cli.deploy.containers import Container, as_yaml
from abnet_cli.deploy.folders import Files, Folders, write_folders
from abnet_cli.deploy.kubernetes import NETWORK, PARTICIPANT, Object, Workload, operator_objects, service_objects
from abnet_cli.deploy.network_file import NetworkFile

MANIFESTS = "kubernetes"
_INDEX = "Kustomization"
"""Kustomize reads this name as it does kustomization.yaml, and `kubectl apply -f` passes it over."""
_MOST_CODE_BYTES = 900_000
"""A Secret holds 1 MiB."""


def _sealed(text: str) -> bytes:
    """Return a file's text under a line by which an edit shows."""
    checksum = hashlib.sha256(text.encode()).hexdigest()[:8]
    return f"# abnet init writes this file ({checksum}). Make your changes in a Kustomize overlay.\n{text}".encode()


def _index(resources: list[str]) -> bytes:
    index = {"apiVersion": "kustomize.config.k8s.io/v1beta1", "kind": "Kustomization", "resources": resources}
    return _sealed(as_yaml([index]))


def _earlier_workloads(folder: Path) -> dict[str, Object]:
    """Return the members' StatefulSets in the folder, by the names of their files."""
    found = {}
    for path in folder.glob("*.yaml"):
        with suppress(yaml.YAMLError, TypeError, KeyError):
            for document in yaml.safe_load_all(path.read_bytes()):
                if document["kind"] == "StatefulSet" and PARTICIPANT in document["spec"]["selector"]["matchLabels"]:
                    found[path.stem] = document
    return found


def _data_claim(workload: Object) -> str | None:
    volumes = workload["spec"]["template"]["spec"]["volumes"]
    return next((v["persistentVolumeClaim"]["claimName"] for v in volumes if "persistentVolumeClaim" in v), None)


def _carried(files: Files) -> Files:
    """Return those of a folder's files that its pod needs."""
    return {name: content for name, content in files.items() if name not in (KEY_FILE, RECORD)}


class KubernetesFolder:
    """The manifests of one network."""

    def __init__(self, network: NetworkFile, containers: list[Container], base: Path, out: Path) -> None:
        self._network = network
        self._containers = containers
        self._base = base
        self._out = out
        self._folder = out / MANIFESTS
        self._earlier = _earlier_workloads(self._folder)
        labels = [workload["metadata"].get("labels", {}).get(NETWORK) for workload in self._earlier.values()]
        self._label = network.name or next(filter(None, labels), f"abnet-{os.urandom(4).hex()}")

    def write(self, folders: Folders) -> str:
        """Write the members' folders and their manifests, and return the command that applies those."""
        manifests = self._manifests(folders)
        self._clear_the_way(manifests)
        write_folders(folders | manifests)
        # Under a manager of its own, one network cannot overwrite another's objects.
        return f"kubectl apply --server-side --field-manager {self._label} -k {shlex.quote(str(self._out))}"

    def _manifests(self, folders: Folders) -> Folders:
        operator = f"{self._network.prefix}operator"
        graph = self._network.topology
        manifests = {}
        for container in self._containers:
            workload = self._workload(container, folders[self._out / container.folder])
            objects = service_objects(workload, container, self._containers, graph, operator)
            manifests[f"{container.service}.yaml"] = _sealed(as_yaml(objects))
        operators_pod = operator_objects(Workload(self._label, operator, self._from_inside(folders)))
        return {
            self._out: {"kustomization.yaml": _index([MANIFESTS])},
            self._folder: manifests | {_INDEX: _index(list(manifests))},
            self._out / "operator" / MANIFESTS: {
                "pod.yaml": _sealed(as_yaml(operators_pod)),
                _INDEX: _index(["pod.yaml"]),
            },
        }

    def _workload(self, container: Container, files: Files) -> Workload:
        workload = Workload(self._label, container.service, _carried(files))
        workload.code = contents(code_of(container, self._network, self._base))
        if sum(map(len, workload.code.values())) > _MOST_CODE_BYTES:
            raise InputError(
                f"The code of {container.name} is too large for a Secret. Install it in the image, and move it away "
                "from network.toml."
            )
        if container.is_agent:
            data = self._network.agents[container.name].data
            earlier = self._earlier.get(container.service)
            workload.data_name = Path(data).name if data else None
            workload.data_claim = _data_claim(earlier) if earlier else None
            # Applying a Secret never takes a text out of it, so this one is always there.
            approvals = self._out / container.folder / APPROVALS_FILE
            workload.files = {
                **workload.files,
                APPROVALS_FILE: approvals.read_bytes() if approvals.exists() else NO_APPROVALS,
            }
        return workload

    def _from_inside(self, folders: Folders) -> Files:
        """Return the operator's files for a pod, which dials the coordinator's Service."""
        files = _carried(folders[self._out / "operator"])
        coordinator = self._containers[0]
        config = tomllib.loads(files["operator.toml"].decode()) | {"coordinator": coordinator.url(coordinator.service)}
        return files | {"operator.toml": tomli_w.dumps(config).encode()}

    def _clear_the_way(self, manifests: Folders) -> None:
        """Keep a copy of any file that may have been edited, and remove those of members who have gone."""
        gone = sorted(self._earlier.keys() - {container.service for container in self._containers})
        stale = [self._folder / f"{name}.yaml" for name in gone]
        paths = [folder / name for folder, files in manifests.items() for name in files]
        edited = [path for path in (*paths, *stale) if path.exists() and not _is_as_written(path)]
        for path in edited:
            write_atomically(path.with_name(f"{path.name}.old"), path.read_bytes(), private=True)
        if edited:
            say(
                f"warning: {listed([path.name for path in edited])} may have been edited, so each is kept with the "
                "ending .old. Move any change of yours to a Kustomize overlay."
            )
        for path in stale:
            path.unlink()
        if gone:
            names = " ".join(self._earlier[name]["metadata"]["name"] for name in gone)
            command = f"kubectl delete statefulset,service,secret,networkpolicy {names}"
            say(f"To stop those who have gone, and keep their volumes: {command}")


def _is_as_written(path: Path) -> bool:
    content = path.read_bytes()
    return content == _sealed(content.partition(b"\n")[2].decode(errors="replace"))
