"""Kubernetes objects: for each participant a Secret, a StatefulSet with its volumes, a Service and a NetworkPolicy."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abnet.core.graphs.graph import Graph
from abnet_cli.deploy.code_files import CODE
from abnet_cli.deploy.containers import FOLDER, IMAGE, USER, Container
from abnet_cli.deploy.folders import revision

PARTICIPANT = "abnet/participant"
NETWORK = "abnet/network"
_RESOURCES = {"requests": {"cpu": "100m", "memory": "256Mi"}, "limits": {"cpu": "1", "memory": "2Gi"}}
_START_UP_S = 1800
"""How long a user's code may take to import."""

Object = dict[str, Any]


def _pods(service: str) -> Object:
    return {"matchLabels": {PARTICIPANT: service}}


@dataclass
class Workload:
    """The one pod of a member, with what it holds."""

    network: str
    name: str
    files: Mapping[str, bytes]
    """Those of its folder."""
    code: Mapping[str, bytes] = field(default_factory=dict)
    data_name: str | None = None
    data_claim: str | None = None
    """A claim that holds its data already. Any other is made by the StatefulSet, and so outlives that."""

    def object(self, version: str, kind: str, **fields: Any) -> Object:
        return {"apiVersion": version, "kind": kind, "metadata": {"name": self.name, "labels": self._labels}, **fields}

    @property
    def _labels(self) -> dict[str, str]:
        return {"app.kubernetes.io/name": "abnet", NETWORK: self.network, PARTICIPANT: self.name}

    def secret(self) -> Object:
        texts = {file: content.decode() for file, content in self.files.items()}
        code = {f"code-{i}": base64.b64encode(content).decode() for i, content in enumerate(self.code.values())}
        return self.object("v1", "Secret", stringData=texts, **({"data": code} if code else {}))

    def stateful_set(self, program: Object) -> Object:
        """Return the StatefulSet. `program` says what its container runs, and how that is probed."""
        paths, volumes, claims = self._storage()
        container = {
            "name": "abnet",
            "image": IMAGE,
            **program,
            "env": [{"name": "PYTHONPATH", "value": CODE}],
            "resources": _RESOURCES,
            "volumeMounts": [{"name": name, "mountPath": path} for name, path in paths.items()],
            "securityContext": {
                "allowPrivilegeEscalation": False,
                "readOnlyRootFilesystem": True,
                "capabilities": {"drop": ["ALL"]},
            },
        }
        pod = {
            "automountServiceAccountToken": False,
            "enableServiceLinks": False,
            "securityContext": {
                "runAsNonRoot": True,
                "runAsUser": USER,
                "runAsGroup": USER,
                "fsGroup": USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [container],
            "volumes": volumes,
        }
        annotations = {"abnet/revision": revision({**self.files, **{f"{CODE}/{k}": v for k, v in self.code.items()}})}
        spec = {
            "serviceName": self.name,
            "replicas": 1,
            "podManagementPolicy": "Parallel",  # Or a pod that was never ready would hold back its own replacement.
            "selector": _pods(self.name),
            "template": {"metadata": {"labels": self._labels, "annotations": annotations}, "spec": pod},
            "volumeClaimTemplates": claims,
        }
        return self.object("apps/v1", "StatefulSet", spec=spec)

    def _storage(self) -> tuple[dict[str, str], list[Object], list[Object]]:
        """Return where each volume is mounted, those that the pod names, and those that are claimed for it."""
        paths = {"folder": FOLDER, "state": "/state"}
        secret = {"secretName": self.name, "defaultMode": 0o440}
        volumes: list[Object] = [{"name": "folder", "secret": secret}]
        claims = [_claim("state", "5Gi")]
        if self.code:
            paths["code"] = CODE
            items = [{"key": f"code-{i}", "path": path} for i, path in enumerate(self.code)]
            volumes.append({"name": "code", "secret": secret | {"items": items}})
        if self.data_name:
            paths["data"] = "/data"
            if self.data_claim:
                volumes.append({"name": "data", "persistentVolumeClaim": {"claimName": self.data_claim}})
            else:
                claims.append(_claim("data", "10Gi"))
        return paths, volumes, claims


def _claim(name: str, size: str) -> Object:
    spec = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": size}}}
    return {"metadata": {"name": name}, "spec": spec}


def service_objects(
    workload: Workload, container: Container, everyone: list[Container], graph: Graph, operator: str
) -> list[Object]:
    """Return the objects of the coordinator or an agent."""
    words = ["node" if container.is_agent else "coordinator", FOLDER, "--state", "/state"]
    if workload.data_name:
        words += ["--data", f"/data/{workload.data_name}".replace("$(", "$$(")]

    def probe(path: str, period_s: int, patience_s: int) -> Object:
        request = {"path": path, "port": container.port, "scheme": "HTTPS" if container.is_secure else "HTTP"}
        action = {"httpGet": request} if container.outside_host else {"exec": {"command": container.probe(path)}}
        return {**action, "periodSeconds": period_s, "timeoutSeconds": 5, "failureThreshold": patience_s // period_s}

    program = {
        "args": words,
        "ports": [{"containerPort": container.port}],
        "startupProbe": probe("/healthz", 2, _START_UP_S),
        "livenessProbe": probe("/healthz", 5, 60),
        "readinessProbe": probe("/readyz", 5, 15),
    }
    ports = [{"port": container.port, "targetPort": container.port}]
    # An agent is ready only once it reaches the coordinator, and its address must resolve before that.
    service = {"selector": {PARTICIPANT: workload.name}, "ports": ports, "publishNotReadyAddresses": True}
    return [
        workload.secret(),
        workload.stateful_set(program),
        workload.object("v1", "Service", spec=service),
        workload.object("networking.k8s.io/v1", "NetworkPolicy", spec=_policy(container, everyone, graph, operator)),
    ]


def operator_objects(workload: Workload) -> list[Object]:
    """Return the objects of a pod that only waits for an operator's commands, and keeps what they write."""
    wait = "import signal; signal.signal(signal.SIGTERM, lambda *_: None); signal.pause()"
    return [workload.secret(), workload.stateful_set({"command": ["python3", "-Sc", wait], "workingDir": "/state"})]


def _policy(container: Container, everyone: list[Container], graph: Graph, operator: str) -> Object:
    """Return a network policy that lets connections open only along the graph's edges and to the coordinator."""
    coordinator, *agents = everyone
    senders = [agent.service for agent in agents]
    egress = []
    if container.is_agent:
        i = graph.names.index(container.name)
        senders = [agents[j].service for j in graph.senders[i] if container.outside_host]
        for peer in (coordinator, *(agents[j] for j in graph.receivers[i] if agents[j].outside_host)):
            egress.append({"to": [{"podSelector": _pods(peer.service)}], "ports": [{"port": peer.port}]})
        # To any address, since a node's own DNS cache is no pod.
        anywhere = [{"namespaceSelector": {}}, *({"ipBlock": {"cidr": cidr}} for cidr in ("0.0.0.0/0", "::/0"))]
        egress.append({"to": anywhere, "ports": [{"port": 53, "protocol": kind} for kind in ("UDP", "TCP")]})
    # A rule with an empty `from` would admit everyone.
    ingress = [{"from": [{"podSelector": _pods(sender)}], "ports": [{"port": container.port}]} for sender in senders]
    if not container.is_agent:
        operators = {"namespaceSelector": {}, "podSelector": _pods(operator)}
        ingress.append({"from": [operators], "ports": [{"port": container.port}]})
    if container.outside_host:
        prometheus = {"namespaceSelector": {}, "podSelector": {"matchLabels": {"app.kubernetes.io/name": "prometheus"}}}
        ingress.append({"from": [prometheus], "ports": [{"port": container.port}]})
    policy_types = ["Ingress", "Egress"]
    return {"podSelector": _pods(container.service), "policyTypes": policy_types, "ingress": ingress, "egress": egress}
