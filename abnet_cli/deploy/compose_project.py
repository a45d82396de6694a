"""The Compose file for a network of the user's own: what each container mounts, and whom it runs as."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from abnet.base.errors import listed
from abnet.base.files import write_atomically
from abnet.base.text import read_lines
from abnet.web.terminal import say
from abnet_cli.deploy.code_files import CODE, code_of
from abnet_cli.deploy.compose import bind_mount, compose_services, inner_folder, literal
from abnet_cli.deploy.containers import USER, Container, as_yaml
from abnet_cli.deploy.folders import Folders, revision
from abnet_cli.deploy.network_file import NetworkFile


def container_owner() -> tuple[int, int] | None:
    """Return who a container must run as to read the private files. What root writes is handed to the image's user."""
    if not hasattr(os, "getuid"):
        return None
    return (os.getuid(), os.getgid()) if os.getuid() else (USER, USER)


def compose_project(network: NetworkFile, containers: list[Container], folders: Folders, base: Path, out: Path) -> str:
    """Return the text of the Compose file."""
    particulars = {}
    files = {name: (base / e.data).resolve() for name, e in network.agents.items() if e.data}
    for container in containers:
        entry = network.agents[container.name] if container.is_agent else None
        own: dict[str, Any] = {"volumes": [bind_mount(f"./{container.folder}", inner_folder(container), False)]}
        if entry and entry.data is not None:
            own["volumes"] += _data_mounts(container.name, files, out.resolve(), folders)
            own["command"] = ["--data", literal(f"/data/{files[container.name].name}")]
        code = code_of(container, network, base)
        if code:
            own["volumes"] += [bind_mount(str(path), f"{CODE}/{path.name}", True) for path in code]
            own["environment"] = {"PYTHONPATH": CODE}
        own["labels"] = {"abnet.revision": revision(folders[out / container.folder])}
        owner = container_owner()
        if owner:
            own["user"] = f"{owner[0]}:{owner[1]}"
        particulars[container.service] = own
    return as_yaml([{"services": compose_services(containers, particulars)}])


def name_project(out: Path) -> None:
    """Give the project a name of its own in `.env`, unless it has one. Compose 1.29 refuses a name in its file."""
    path = out / ".env"
    lines = read_lines(path) if path.exists() else []
    if not any(line.removeprefix("export ").startswith("COMPOSE_PROJECT_NAME=") for line in lines):
        lines.append(f"COMPOSE_PROJECT_NAME=abnet-{os.urandom(4).hex()}")
        write_atomically(path, "".join(f"{line}\n" for line in lines).encode())


def _data_mounts(name: str, files: Mapping[str, Path], out: Path, homes: Iterable[Path]) -> list[dict[str, Any]]:
    """Mount the data file's folder, since a mounted file stays the old one when it is replaced by a rename."""
    folder = files[name].parent
    others = [other for other, path in files.items() if other != name and path.is_relative_to(folder)]
    if others:
        say(f"warning: The container of {name} also sees the data of {listed(others)}. Give each site a folder.")
    if container_owner() == (USER, USER) and folder.stat().st_uid != USER and not folder.stat().st_mode & 0o001:
        say(f"warning: The container of {name} cannot enter {folder}. Allow that with chmod o+x.")
    # Every participant's secrets would show through otherwise.
    hidden = [out] if out != folder and out.is_relative_to(folder) else [home.resolve() for home in homes]
    covers = [f"/data/{path.relative_to(folder)}" for path in hidden if path.is_relative_to(folder) and path != folder]
    return [bind_mount(str(folder), "/data", True), *({"type": "tmpfs", "target": literal(path)} for path in covers)]
