"""`abnet init` writes every member's folder on one machine."""

import shlex
from argparse import Namespace
from pathlib import Path
from typing import Literal

from abnet.base.errors import InputError
from abnet.web.addresses import address_of
from abnet.web.config import ServiceConfig
from abnet.web.terminal import say
from abnet_cli.deploy.compose_project import ComposeProject
from abnet_cli.deploy.containers import move_inside
from abnet_cli.deploy.folders import refuse_to_replace, write_folders
from abnet_cli.deploy.kubernetes_folder import MANIFESTS, KubernetesFolder
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.one_machine import all_folders
from node_service.config import AgentConfig

Platform = Literal["processes", "compose", "kubernetes"]
Mode = Literal["new", "update", "force"]


def init(options: Namespace) -> int:
    """Write the folders, and a Compose file or Kubernetes manifests if they are asked for or were there before."""
    out = options.out
    mode: Mode = "update" if options.update else "force" if options.force else "new"
    start = write_network(options.network, out, _platform(options), mode)
    say(f"Wrote {out}: a folder each for the coordinator, each operator and each agent.")
    say(f"Give each owner only their own, or start them all with: {start}")
    return 0


def _platform(options: Namespace) -> Platform:
    """Return the platform that is asked for. An update without one keeps that of the folder."""
    if options.compose:
        return "compose"
    if options.kubernetes or (options.update and (options.out / MANIFESTS).is_dir()):
        return "kubernetes"
    has_compose_file = ComposeProject(options.network.absolute().parent, options.out).exists
    return "compose" if options.update and has_compose_file else "processes"


def write_network(path: Path, out: Path, platform: Platform, mode: Mode) -> str:
    """Write all that a network needs on a platform, and return the command that starts it."""
    base = path.absolute().parent
    network = NetworkFile.read(path)
    _check_entries(network, path, platform)
    containers = [] if platform == "processes" else move_inside(network)
    for warning in network.check_addresses():
        say(f"warning: {warning}")
    adjust = _wait_for_data if platform == "kubernetes" else None
    folders = all_folders(network, base, out, containers, adjust, keeps_keys=mode == "update")
    if mode == "new":
        refuse_to_replace(folders)
    if platform == "compose":
        return ComposeProject(base, out).write(network, containers, folders, may_replace=mode != "new")
    if platform == "kubernetes":
        return KubernetesFolder(network, containers, base, out).write(folders)
    write_folders(folders)
    return f"abnet up {shlex.quote(str(out))}"


def _check_entries(network: NetworkFile, path: Path, platform: Platform) -> None:
    """Refuse entries that `init` cannot serve. The data of an agent on another machine need not be on this one."""
    base = path.absolute().parent
    keyed = [member for member, entry in network.members.items() if entry.identity]
    if keyed:
        raise InputError(f"{path} has an identity for {keyed[0]}, but init makes all keys itself. Use abnet join.")
    for name, entry in network.agents.items():
        if entry.data is None and entry.objective is None:
            raise InputError(f"{path}: agents.{name}: an agent needs either `data` or `objective`.")
        if entry.data is not None and not (base / entry.data).is_file():
            missing = f"The data file of agent {name}, {base / entry.data}, does not exist"
            is_here = address_of(entry.url or network.coordinator.url).is_loopback and platform == "processes"
            if is_here or platform == "compose":
                raise InputError(f"{missing}.")
            say(f"warning: {missing} here. At the site, put it in the agent's folder or set `data` in agent.toml.")


def _wait_for_data(config: ServiceConfig) -> None:
    """Let an agent start without its file, since a file can only be copied into a pod that runs."""
    if isinstance(config, AgentConfig):
        config.waits_for_data = True
