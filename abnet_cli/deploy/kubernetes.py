"""Kubernetes manifests: for each participant a Secret, a StatefulSet with its volume, a Service and a NetworkPolicy."""

from collections.abc import Mapping
from typing import Any

from abnet.core.graphs.graph import Graph
from abnet.web.config import RECORD
from abnet.web.identity import KEY_FILE
from abnet_cli.deploy.containers import FOLDER, IMAGE, USER, Container
from abnet_cli.deploy.folders import revision

_LABEL = "abnet/participant"


def _pods(service: str) -> dict[str, Any]:
    return {"matchLabels": {_LABEL: service}}


def _object(version: str, kind: str, name: str, **fields: Any) -> dict[str, Any]:
    return {"apiVersion": version, "kind": kind, "metadata": {"name": name}, **fields}


def _claim(size: str) -> dict[str, Any]:
    return {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": size}}}


def manifests(
    container: Container, everyone: list[Container], graph: Graph, files: Mapping[str, bytes], data_name: str | None
) -> list[dict[str, Any]]:
    """Return the Kubernetes objects of one participant."""
    name = container.service
    ports = [{"port": container.port, "targetPort": container.port}]
    files = {file: content for file, content in files.items() if file not in (KEY_FILE, RECORD)}
    documents = [
        _object("v1", "Secret", name, stringData={file: content.decode() for file, content in files.items()}),
        _object("apps/v1", "StatefulSet", name, spec=_workload(container, data_name, revision(files))),
        # An agent is ready only once it reaches the coordinator, and its address must resolve before that.
        _object(
            "v1", "Service", name, spec={"selector": {_LABEL: name}, "ports": ports, "publishNotReadyAddresses": True}
        ),
        _object("networking.k8s.io/v1", "NetworkPolicy", name, spec=_policy(container, everyone, graph)),
    ]
    if data_name:
        documents.append(_object("v1", "PersistentVolumeClaim", f"{name}-data", spec=_claim("10Gi")))
    return documents


def _workload(container: Container, data_name: str | None, revision: str) -> dict[str, Any]:
    name = container.service
    words = ["node" if container.is_agent else "coordinator", FOLDER, "--state", "/state"]
    mounts = [{"name": "folder", "mountPath": FOLDER, "readOnly": True}, {"name": "state", "mountPath": "/state"}]
    volumes = [{"name": "folder", "secret": {"secretName": name, "defaultMode": 0o440}}]
    if data_name:
        words += ["--data", f"/data/{data_name}".replace("$(", "$$(")]
        mounts.append({"name": "data", "mountPath": "/data"})
        volumes.append({"name": "data", "persistentVolumeClaim": {"claimName": f"{name}-data"}})

    def probe(path: str, failures: int) -> dict[str, Any]:
        request = {"path": path, "port": container.port, "scheme": "HTTPS" if container.is_secure else "HTTP"}
        action = {"httpGet": request} if container.outside_host else {"exec": {"command": container.probe(path)}}
        return {**action, "periodSeconds": 5, "timeoutSeconds": 5, "failureThreshold": failures}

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
        "containers": [
            {
                "name": "abnet",
                "image": IMAGE,
                "args": words,
                "ports": [{"containerPort": container.port}],
                "livenessProbe": probe("/healthz", 12),
                "readinessProbe": probe("/readyz", 3),
                "volumeMounts": mounts,
                "securityContext": {
                    "allowPrivilegeEscalation": False,
                    "readOnlyRootFilesystem": True,
                    "capabilities": {"drop": ["ALL"]},
                },
            }
        ],
        "volumes": volumes,
    }
    return {
        "serviceName": name,
        "replicas": 1,
        "podManagementPolicy": "Parallel",  # Or a pod that was never ready would hold back its own replacement.
        "selector": _pods(name),
        "template": {"metadata": {"labels": {_LABEL: name}, "annotations": {"abnet/revision": revision}}, "spec": pod},
        "volumeClaimTemplates": [{"metadata": {"name": "state"}, "spec": _claim("5Gi")}],
    }


def _policy(container: Container, everyone: list[Container], graph: Graph) -> dict[str, Any]:
    """Return a network policy that lets connections open only along the graph's edges and to the coordinator."""
    coordinator, *agents = everyone
    senders = [agent.service for agent in agents] + ["operator"]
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
    if container.outside_host:
        prometheus = {"namespaceSelector": {}, "podSelector": {"matchLabels": {"app.kubernetes.io/name": "prometheus"}}}
        ingress.append({"from": [prometheus], "ports": [{"port": container.port}]})
    policy_types = ["Ingress", "Egress"]
    return {"podSelector": _pods(container.service), "policyTypes": policy_types, "ingress": ingress, "egress": egress}
