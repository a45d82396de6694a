"""The network behind the root compose.yaml.

With no argument, print that file. With a folder, write the participants' data and fresh credentials there, unless
they are there already: the first container of `docker compose up` does this, so that no secret is in the image.
"""

import sys
from pathlib import Path

from abnet.core.graphs.graph import build_graph, numbered
from abnet.research import paper
from abnet.web.config import ServiceConfig
from abnet_cli.deploy.compose import HARDENING, IMAGE_SETTING, compose_services, inner_folder
from abnet_cli.deploy.containers import FOLDER, as_yaml, move_inside
from abnet_cli.deploy.folders import write_folders
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.one_machine import all_folders
from coordinator.config import CoordinatorConfig

_PREAMBLE = """\
# The paper's experiment on 8 agents and a coordinator: docker compose up
# Written by `make compose.yaml`. For a network of your own, see abnet init --compose.
"""


def _network() -> NetworkFile:
    names = numbered(paper.AGENTS)
    agents = {
        name: {"url": f"http://127.0.0.1:{8001 + i}", "data": f"agents/{name}/data.csv"} for i, name in enumerate(names)
    }
    edges = build_graph("g1", names).named_edges
    return NetworkFile.checked({"edges": edges, "coordinator": {"url": "http://127.0.0.1:8000"}, "agents": agents})


def compose_file() -> str:
    """Return the text of the root compose.yaml."""
    containers = move_inside(_network())
    mounts = {container.service: f"{container.service}:{inner_folder(container)}" for container in containers}
    mounts["operator"] = f"operator:{FOLDER}/operator"
    after = {"credentials": {"condition": "service_completed_successfully"}}
    particulars = {c.service: {"volumes": [mounts[c.service]], "depends_on": after} for c in containers}
    particulars["coordinator"]["volumes"] = [mounts["coordinator"], f"{mounts['operator']}:ro"]
    credentials = {
        "image": IMAGE_SETTING,
        "build": {
            "context": ".",
            "dockerfile": "compose/Dockerfile",
            "args": {"BASE_IMAGE": "${BASE_IMAGE:-python:3.12-slim}"},
        },
        "pull_policy": "build",
        "entrypoint": ["python3", "-m", "abnet_cli.deploy.demo_network", FOLDER],
        "volumes": list(mounts.values()),
        "network_mode": "none",
        **HARDENING,
    }
    services = {"credentials": credentials} | compose_services(containers, particulars)
    return _PREAMBLE + as_yaml([{"services": services, "volumes": {name: {} for name in mounts}}])


def write(out: Path) -> None:
    """Write the demo's folders and data, unless they are there already."""
    network = _network()
    data = paper.paper_data()

    def adjust(config: ServiceConfig) -> None:
        config.open_reads = True
        if isinstance(config, CoordinatorConfig):
            config.first_run = paper.demo_settings(data).model_copy(update={"trace": 1})

    move_inside(network)
    needed = ["coordinator/secrets.toml", "operator/operator.toml", *(f"agents/{name}/agent.toml" for name in data)]
    if not all((out / name).exists() for name in needed):
        write_folders(all_folders(network, out, out, [], adjust))
    for name, columns in data.items():
        path = out / "agents" / name / "data.csv"
        if not path.exists():
            paper.write_csv(columns, path)


if __name__ == "__main__":
    if len(sys.argv) > 1:
        write(Path(sys.argv[1]))
    else:
        print(compose_file(), end="")
