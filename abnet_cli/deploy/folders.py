"""The files of each participant's folder."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from abnet.base.errors import InputError, quoted
from abnet.base.files import write_atomically
from abnet.base.records import Record
from abnet.base.unpacking import check_file
from abnet_cli.deploy.certificates import Authority
from abnet_cli.deploy.participants import Participants
from abnet_service.addresses import address_of
from abnet_service.server import Setup

Folders = dict[Path, dict[str, bytes]]
"""The content of each file, by folder and name."""


def check_folder_names(names: Sequence[str]) -> None:
    seen: dict[str, str] = {}
    for name in names:
        if (
            not 0 < len(name) <= 64
            or not name.isprintable()
            or name[0] in ".- "
            or name[-1] in ". "
            or {*name} & {*"/\\"}
        ):
            raise InputError(
                f"The agent name {quoted(name)} cannot name a folder. Use up to 64 characters, with no slash and no "
                "leading dot or dash."
            )
        if name.casefold() == "coordinator" or seen.setdefault(name.casefold(), name) != name:
            raise InputError(f"The agent name {quoted(name)} is too like that of another participant.")


def _toml(record: Record) -> bytes:
    """Every setting is written out, so that the file shows what can be changed."""
    fields = record.model_dump(exclude_none=True)
    first = {key: fields[key] for key in ("format", "name", "url") if key in fields}
    return tomli_w.dumps(first | fields).encode()


def _read(path: Path) -> bytes:
    check_file(path)
    return path.read_bytes()


def folder_contents(everyone: Participants, base: Path, own_ca: str | None, hosts: Mapping[str, list[str]]) -> Folders:
    """`hosts` has further names by which a service is reached, for its certificate."""
    services: list[Setup[Any]] = [everyone.coordinator, *everyone.agents]
    secure = [service for service in services if service.config.url.startswith("https:")]
    authority = Authority()
    trusted = _read(base / own_ca) + b"\n" if own_ca else b""
    if any(service.config.certificate is None for service in secure):
        if not own_ca and (brought := next((s for s in secure if s.config.certificate), None)):
            raise InputError(
                f"{brought.name} brings its own certificate and others do not, so name its issuer as `ca`."
            )
        trusted += authority.certificate
    operator_folder = everyone.coordinator.folder.parent / "operator"
    folders: Folders = {service.folder: {} for service in services} | {operator_folder: {}}
    for service in services:
        config = service.config
        if config.certificate:
            pair = _read(base / config.certificate), _read(base / config.key)
        elif service in secure:
            pair = authority.issue([address_of(config.url).host, *hosts.get(service.name, ())])
        else:
            continue
        config.certificate, config.key = "tls.crt", "tls.key"
        folders[service.folder] |= {"tls.crt": pair[0], "tls.key": pair[1]}
    if trusted:
        for dialler in (everyone.operator, *(agent.config for agent in everyone.agents)):
            dialler.ca = "ca.crt"
        for folder in (operator_folder, *(agent.folder for agent in everyone.agents)):
            folders[folder]["ca.crt"] = trusted
    coordinator = everyone.coordinator
    folders[coordinator.folder] |= {
        "coordinator.toml": _toml(coordinator.config),
        "secrets.toml": _toml(coordinator.secrets),
    }
    for agent in everyone.agents:
        token = f"{agent.token}\n".encode()
        folders[agent.folder] |= {
            "agent.toml": _toml(agent.config),
            "secrets.toml": _toml(agent.secrets),
            "token": token,
        }
    folders[operator_folder] |= {
        "operator.toml": _toml(everyone.operator),
        "token": f"{everyone.operator_token}\n".encode(),
    }
    return folders


def write_folders(folders: Folders, force: bool) -> None:
    """All is private to its owner, and nothing is written if anything would be replaced unasked."""
    for folder, files in folders.items():
        for name in files:
            if (folder / name).exists() and not force:
                raise InputError(
                    f"{folder / name} exists already. With --force, init replaces every configuration and credential, "
                    "and each participant then needs its new folder; state is kept."
                )
    for folder, files in folders.items():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, content in files.items():
            write_atomically(folder / name, content, private=True)
