"""Compose files, for version 2 and for docker-compose 1.29."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from abnet_cli.deploy.containers import FOLDER, IMAGE, Container

IMAGE_SETTING = f"${{ABNET_IMAGE:-{IMAGE}}}"
BASE_IMAGE_SETTING = "${BASE_IMAGE:-python:3.12-slim}"
HARDENING = {"read_only": True, "cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}


def literal(text: str) -> str:
    """Escape dollar signs, which Compose would otherwise take for variables."""
    return text.replace("$", "$$")


def bind_mount(source: str, target: str, read_only: bool) -> dict[str, Any]:
    return {"type": "bind", "source": literal(source), "target": literal(target), "read_only": read_only}


def inner_folder(container: Container) -> str:
    return f"{FOLDER}/agents/{container.service}" if container.is_agent else f"{FOLDER}/coordinator"


def compose_services(containers: list[Container], particulars: Mapping[str, dict[str, Any]]) -> dict[str, Any]:
    """Return the `services` of a Compose file.

    `particulars` has each service's volumes, and any further `command` words and settings.
    """
    sharing = Counter(container.port for container in containers)
    services = {}
    for container in containers:
        port = container.port
        own = dict(particulars[container.service])
        published = port if sharing[port] == 1 or not container.is_agent else ""
        services[container.service] = {
            "image": IMAGE_SETTING,
            "pull_policy": "never",
            "command": [
                "node" if container.is_agent else "coordinator",
                inner_folder(container),
                *own.pop("command", ()),
            ],
            "ports": [f"127.0.0.1:{published}:{port}"] if container.outside_host else [],
            **own,
            "healthcheck": {
                "test": ["CMD", *container.probe("/readyz")],
                "interval": "5s",
                "timeout": "10s",
                "retries": 24,
            },
            "restart": "unless-stopped",
            **HARDENING,
        }
    return services
