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
from abnet_cli.deploy.compose import BASE_IMAGE_SETTING, bind_mount, compose_services, inner_folder, literal
from abnet_cli.deploy.containers import USER, Container, as_yaml
from abnet_cli.deploy.folders import Folders, refuse_to_replace, revision, write_folders
from abnet_cli.deploy.network_file import NetworkFile
from abnet_cli.deploy.wheel import WHEEL, wheel

PROJECT_FILES = ".abnet"
"""The folder that marks a project of `abnet new`, and holds abnet for its image."""
_PREAMBLE = "# abnet init writes this file. Make your changes in compose.override.yaml.\n"


def container_owner() -> tuple[int, int] | None:
    """Return who a container must run as to read the private files. What root writes is handed to the image's user."""
    if not hasattr(os, "getuid"):
        return None
    return (os.getuid(), os.getgid()) if os.getuid() else (USER, USER)


def hand_to_containers(folders: Iterable[Path]) -> None:
    """Give the image's user what root has written in these members' folders."""
    if container_owner() == (USER, USER):
        for path in (path for folder in folders for path in (folder, *folder.rglob("*"))):
            os.chown(path, USER, USER, follow_symlinks=False)


class ComposeProject:
    """A Compose file and what goes with it. That of `abnet new` stands beside network.toml, and builds an image."""

    def __init__(self, base: Path, out: Path) -> None:
        self._base = base
        self._out = out
        self._is_project = (base / PROJECT_FILES).is_dir() and out.resolve() == (base / "net").resolve()
        self._home = base if self._is_project else out

    @property
    def exists(self) -> bool:
        return (self._home / "compose.yaml").exists()

    def write(self, network: NetworkFile, containers: list[Container], folders: Folders, may_replace: bool) -> str:
        """Write the members' folders and the Compose file, and return the command that starts them."""
        if not may_replace:
            refuse_to_replace({self._home: {"compose.yaml": b""}})
        files = {name: (self._base / e.data).resolve() for name, e in network.agents.items() if e.data}
        particulars = {c.service: self._particulars(network, c, folders, files) for c in containers}
        write_folders(folders)
        name = _name_project(self._home)
        if self._is_project:
            self._add_own_image(name, particulars)
        text = _PREAMBLE + as_yaml([{"services": compose_services(containers, particulars)}])
        write_atomically(self._home / "compose.yaml", text.encode(), private=not self._is_project)
        hand_to_containers(self._out / container.folder for container in containers)
        return f"docker compose up --remove-orphans, in {self._home}"

    def _particulars(
        self, network: NetworkFile, container: Container, folders: Folders, files: Mapping[str, Path]
    ) -> dict[str, Any]:
        """Return what one member's service has beyond the usual. `files` has each agent's data."""
        source = (self._out.resolve() / container.folder).relative_to(self._home.resolve())
        own: dict[str, Any] = {"volumes": [bind_mount(f"./{source.as_posix()}", inner_folder(container), False)]}
        if container.name in files:
            own["volumes"] += _data_mounts(container.name, files, self._out.resolve(), folders)
            own["command"] = ["--data", literal(f"/data/{files[container.name].name}")]
        code = code_of(container, network, self._base)
        if code and self._is_project:  # A mounted folder shows a file that an editor has replaced, or a new one.
            own["volumes"] += [bind_mount(".", CODE, True), {"type": "tmpfs", "target": f"{CODE}/net"}]
            own["environment"] = {"PYTHONPATH": CODE, "ABNET_REQUIREMENTS": f"{CODE}/requirements.txt"}
        elif code:
            own["volumes"] += [bind_mount(str(path), f"{CODE}/{path.name}", True) for path in code]
            own["environment"] = {"PYTHONPATH": CODE}
        own["labels"] = {"abnet.revision": revision(folders[self._out / container.folder])}
        owner = container_owner()
        if owner:
            own["user"] = f"{owner[0]}:{owner[1]}"
        return own

    def _add_own_image(self, name: str, particulars: Mapping[str, dict[str, Any]]) -> None:
        """Have the coordinator's service build the project's image, with the present abnet in it."""
        for earlier in (self._base / PROJECT_FILES).glob("*.whl"):
            earlier.unlink()
        content = wheel()
        write_atomically(self._base / PROJECT_FILES / WHEEL, content)
        image = f"{name}:{revision({WHEEL: content})}"  # Another abnet then means another image, under any Compose.
        coordinator, *agents = particulars
        build = {"context": ".", "args": {"BASE_IMAGE": BASE_IMAGE_SETTING}}
        particulars[coordinator].update(image=image, build=build, pull_policy="build")
        for agent in agents:
            particulars[agent].update(image=image, depends_on=[coordinator])


def _name_project(folder: Path) -> str:
    """Return the project's name, from `.env`, where it is put if need be. Compose 1.29 refuses a name in its file."""
    path = folder / ".env"
    lines = read_lines(path) if path.exists() else []
    for line in lines:
        variable, _, value = line.removeprefix("export ").partition("=")
        if variable == "COMPOSE_PROJECT_NAME":
            return value.strip("\"' ")
    name = f"abnet-{os.urandom(4).hex()}"
    write_atomically(path, "".join(f"{line}\n" for line in (*lines, f"COMPOSE_PROJECT_NAME={name}")).encode())
    return name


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
