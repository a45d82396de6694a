"""`abnet init` writes every member's folder on one machine."""

import os
from argparse import Namespace
from pathlib import Path

from abnet.base.errors import InputError
from abnet.web.addresses import address_of
from abnet.web.config import ServiceConfig
from abnet.web.terminal import say
from abnet_cli.deploy.compose_project import compose_project, container_owner, name_project
from abnet_cli.deploy.containers import USER, move_inside
from abnet_cli.deploy.folders import refuse_to_replace, write_folders
from abnet_cli.deploy.kubernetes_folder import KubernetesFolder
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.one_machine import all_folders
from node_service.config import AgentConfig


def init(options: Namespace) -> int:
    """Write the folders, and a Compose file or Kubernetes manifests if they are asked for."""
    base = options.network.absolute().parent
    out = options.out
    network = NetworkFile.read(options.network)
    if options.update and not (options.compose or options.kubernetes):
        options.kubernetes = (out / "kubernetes").is_dir()
        options.compose = (out / "compose.yaml").exists() and not options.kubernetes
    _check_entries(network, base, options)
    containers = move_inside(network) if options.compose or options.kubernetes else []
    for warning in network.check_addresses():
        say(f"warning: {warning}")
    folders = all_folders(
        network, base, out, containers, _wait_for_data if options.kubernetes else None, options.update
    )
    if options.compose:
        folders[out] = {"compose.yaml": compose_project(network, containers, folders, base, out).encode()}
    cluster = KubernetesFolder(network, containers, base, out) if options.kubernetes else None
    manifests = cluster.files(folders) if cluster else {}
    if not (options.force or options.update):
        refuse_to_replace(folders | manifests)
    if cluster:
        cluster.clear_the_way(manifests)
    write_folders(folders | manifests)
    if options.compose:
        name_project(out)
    if options.compose and container_owner() == (USER, USER):
        for container in containers:
            for path in (out / container.folder, *(out / container.folder).rglob("*")):
                os.chown(path, USER, USER, follow_symlinks=False)
    start = "docker compose up, in that folder" if options.compose else f"abnet up {out}"
    start = cluster.apply_command if cluster else start
    say(f"Wrote {out}: a folder each for the coordinator, each operator and {len(network.agents)} agents.")
    say(f"Give each owner only their own, or start them all with: {start}")
    return 0


def _check_entries(network: NetworkFile, base: Path, options: Namespace) -> None:
    """Refuse entries that `init` cannot serve. The data of an agent on another machine need not be on this one."""
    keyed = [member for member, entry in network.members.items() if entry.identity]
    if keyed:
        raise InputError(
            f"{options.network} has an identity for {keyed[0]}, but init makes all keys itself. Use abnet join."
        )
    for name, entry in network.agents.items():
        if entry.data is None and entry.objective is None:
            raise InputError(f"{options.network}: agents.{name}: an agent needs either `data` or `objective`.")
        if entry.data is not None and not (base / entry.data).is_file():
            missing = f"The data file of agent {name}, {base / entry.data}, does not exist"
            if options.compose or (
                address_of(entry.url or network.coordinator.url).is_loopback and not options.kubernetes
            ):
                raise InputError(f"{missing}.")
            say(f"warning: {missing} here. At the site, put it in the agent's folder or set `data` in agent.toml.")


def _wait_for_data(config: ServiceConfig) -> None:
    """Let an agent start without its file, since a file can only be copied into a pod that runs."""
    if isinstance(config, AgentConfig):
        config.waits_for_data = True
