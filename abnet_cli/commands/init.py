"""abnet init"""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError
from abnet_cli.deploy.compose import bind_mount, compose_services, inner_folder, literal
from abnet_cli.deploy.containers import USER, Container, as_yaml, move_inside
from abnet_cli.deploy.folders import Folders, check_folder_names, folder_contents, write_folders
from abnet_cli.deploy.kubernetes import manifests
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.participants import participants
from abnet_service.addresses import address_of
from abnet_service.config import read_toml
from abnet_service.terminal import say


def init(options: Namespace) -> int:
    base, out = options.network.absolute().parent, options.out
    network = NetworkFile.checked(read_toml(options.network), str(options.network))
    check_folder_names(list(network.agents))
    network.graph.connected()
    _check_data(network, base, options)
    containers = move_inside(network) if options.compose or options.kubernetes else []
    _check_addresses(network)
    everyone = participants(network, base, out)
    if containers:
        everyone.operator.coordinator = containers[0].url("127.0.0.1")
    hosts = {container.name: [container.outside_host, "127.0.0.1", "localhost"] for container in containers}
    folders = folder_contents(everyone, base, network.ca, hosts)
    extra: Folders = {}
    if options.compose:
        extra = {out: {"compose.yaml": _compose(network, containers, base).encode()}}
    elif options.kubernetes:
        extra = {out / "kubernetes": _kubernetes(network, containers, folders, out)}
    write_folders(folders | extra, options.force)
    if options.compose and _owner() == (USER, USER):
        for container in containers:
            for path in (out / container.folder, *(out / container.folder).rglob("*")):
                os.chown(path, USER, USER, follow_symlinks=False)
    start = "docker compose up, in that folder" if options.compose else f"abnet up {out}"
    start = f"kubectl apply -f {out / 'kubernetes'}" if options.kubernetes else start
    say(f"Wrote {out}: a folder each for the coordinator, the operator and {len(network.agents)} agents.")
    say(f"Give each owner only their own, or start them all with {start}.")
    return 0


def _check_data(network: NetworkFile, base: Path, options: Namespace) -> None:
    """The data of an agent on another machine need not be on this one."""
    for name, entry in network.agents.items():
        if entry.data is not None and not (base / entry.data).is_file():
            missing = f"The data file of agent {name}, {base / entry.data}, does not exist"
            if options.compose or (address_of(entry.url).is_loopback and not options.kubernetes):
                raise InputError(f"{missing}.")
            say(f"warning: {missing} here. At the site, put it in the agent's folder or set `data` in agent.toml.")


def _check_addresses(network: NetworkFile) -> None:
    owners: dict[str, str] = {}
    for name, entry in network.endpoints:
        if owners.setdefault(entry.url.lower().replace("//localhost:", "//127.0.0.1:"), name) != name:
            raise InputError(
                f"The address {entry.url} is given to {name} and to another participant. Each needs its own."
            )
        if entry.url.startswith("http:") and not (network.private_network or address_of(entry.url).is_loopback):
            say(f"warning: {name} will not start on {entry.url} without TLS. Use https, or set private_network = true.")


def _owner() -> tuple[int, int] | None:
    """Who a container must run as to read the private files. What root writes is handed to the image's user."""
    if not hasattr(os, "getuid"):
        return None
    return (os.getuid(), os.getgid()) if os.getuid() else (USER, USER)


def _compose(network: NetworkFile, containers: list[Container], base: Path) -> str:
    particulars = {}
    for container in containers:
        entry = network.agents[container.name] if container.is_agent else None
        own: dict[str, Any] = {"volumes": [bind_mount(f"./{container.folder}", inner_folder(container), False)]}
        if entry and entry.data is not None:
            inside = f"/data/{Path(entry.data).name}"
            own["volumes"].append(bind_mount(str(base / entry.data), inside, True))
            own["command"] = ["--data", literal(inside)]
        references = [*network.methods, *([entry.objective] if entry and entry.objective else [])]
        for top in sorted({reference.partition(":")[0].partition(".")[0] for reference in references}):
            for code in (path for path in (base / top, base / f"{top}.py") if path.exists()):
                own["volumes"].append(bind_mount(str(code), f"/code/{code.name}", True))
                own["environment"] = {"PYTHONPATH": "/code"}
        if owner := _owner():
            own["user"] = f"{owner[0]}:{owner[1]}"
        particulars[container.service] = own
    return as_yaml([{"services": compose_services(containers, particulars)}])


def _kubernetes(network: NetworkFile, containers: list[Container], folders: Folders, out: Path) -> dict[str, bytes]:
    files = {}
    for container in containers:
        data = network.agents[container.name].data if container.is_agent else None
        documents = manifests(
            container, containers, network.graph, folders[out / container.folder], data and Path(data).name
        )
        files[f"{container.service}.yaml"] = as_yaml(documents).encode()
    return files
