"""The network behind the root compose.yaml.

With no argument, print that file. With a folder, write the participants' data and credentials there, for the graph
that ABNET_GRAPH names: the first container of `docker compose up` does this, so that no secret is in the image.
"""

import os
import sys
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError
from abnet.core.graphs.graph import built_in_graph, numbered
from abnet.research import paper
from abnet.web.config import ServiceConfig
from abnet_cli.deploy.compose import BASE_IMAGE_SETTING, HARDENING, IMAGE_SETTING, compose_services, inner_folder
from abnet_cli.deploy.containers import FOLDER, as_yaml, move_inside
from abnet_cli.deploy.folders import write_folders
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.one_machine import all_folders
from coordinator.config import CoordinatorConfig

_PREAMBLE = """\
# The paper's experiment on 8 agents and a coordinator: docker compose up
# On another graph: ABNET_GRAPH=g2 docker compose up. For a network of your own, see abnet new.
# Written by `make compose.yaml`.
"""
_USUAL_GRAPH = "g1"
_GRAPH = f"${{ABNET_GRAPH:-{_USUAL_GRAPH}}}"


def _network(graph: str) -> NetworkFile:
    names = numbered(paper.AGENTS)
    agents = {
        name: {"url": f"http://127.0.0.1:{8001 + i}", "data": f"agents/{name}/data.csv"} for i, name in enumerate(names)
    }
    edges = built_in_graph(graph, names).named_edges
    return NetworkFile.checked({"edges": edges, "coordinator": {"url": "http://127.0.0.1:8000"}, "agents": agents})


def compose_file() -> str:
    """Return the text of the root compose.yaml."""
    containers = move_inside(_network(_USUAL_GRAPH))
    mounts = {container.service: f"{container.service}:{inner_folder(container)}" for container in containers}
    mounts["operator"] = f"operator:{FOLDER}/operator"
    after = {"credentials": {"condition": "service_completed_successfully"}}
    common = {"depends_on": after, "labels": {"abnet.graph": _GRAPH}}  # With another label a container starts anew.
    particulars: dict[str, dict[str, Any]] = {c.service: {"volumes": [mounts[c.service]], **common} for c in containers}
    particulars["coordinator"]["volumes"] = [mounts["coordinator"], f"{mounts['operator']}:ro"]
    credentials = {
        "image": IMAGE_SETTING,
        "build": {
            "context": ".",
            "dockerfile": "compose/Dockerfile",
            "args": {"BASE_IMAGE": BASE_IMAGE_SETTING},
        },
        "pull_policy": "build",
        "entrypoint": ["python3", "-m", "abnet_cli.deploy.demo_network", FOLDER],
        "environment": {"ABNET_GRAPH": _GRAPH},
        "volumes": list(mounts.values()),
        "network_mode": "none",
        **HARDENING,
    }
    services = {"credentials": credentials} | compose_services(containers, particulars)
    return _PREAMBLE + as_yaml([{"services": services, "volumes": {name: {} for name in mounts}}])


def write(out: Path, graph: str) -> None:
    """Write the demo's folders for this graph. Keys and data that are there already are kept."""
    network = _network(graph)
    data = paper.paper_data()

    def adjust(config: ServiceConfig) -> None:
        config.open_reads = True
        if isinstance(config, CoordinatorConfig):
            config.first_run = paper.demo_settings(data).model_copy(update={"trace": 1})

    move_inside(network)
    write_folders(all_folders(network, out, out, [], adjust, keeps_keys=True))
    for name, columns in data.items():
        path = out / "agents" / name / "data.csv"
        if not path.exists():
            paper.write_csv(columns, path)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        name = os.environ.get("ABNET_GRAPH", _USUAL_GRAPH)
        try:
            write(Path(sys.argv[1]), name)
        except InputError as error:
            sys.exit(f"error: The demo cannot start with ABNET_GRAPH={name}. {error}")
        print(f"The demo's graph is {name}.")
    else:
        print(compose_file(), end="")
