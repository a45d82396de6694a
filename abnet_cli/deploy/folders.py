"""The files of a member's folder."""

import hashlib
import tomllib
from collections.abc import Container, Mapping, Sequence
from pathlib import Path

import tomli_w

from abnet.base.errors import InputError, listed
from abnet.base.files import make_private_folder, write_atomically
from abnet.base.records import Record
from abnet.base.unpacking import check_file
from abnet.web.addresses import address_of
from abnet.web.config import RECORD, ServiceConfig, read_toml
from abnet.web.identity import Keys
from abnet.web.terminal import say
from abnet.web.tls import check_pair
from abnet_cli.deploy.certificates import is_someone_elses, issue, still_serves, trust_anchors
from abnet_cli.deploy.edits import merged
from abnet_cli.deploy.network_file import Member
from abnet_cli.deploy.participants import Enrolment, Participant

Files = dict[str, bytes]
Folders = dict[Path, Files]
"""The content of each file, by folder and name."""


def as_toml(record: Record) -> bytes:
    """Return a record as TOML. Every setting is written out, so that the file shows what can be changed."""
    fields = record.model_dump(exclude_none=True)
    first = {key: fields[key] for key in ("format", "name", "url") if key in fields}
    return tomli_w.dumps(first | fields).encode()


def _read(path: Path) -> bytes:
    check_file(path)
    return path.read_bytes()


def _present(path: Path) -> bytes:
    return _read(path) if path.exists() else b""


def _own_pair(folder: Path, keys: Keys, hosts: list[str], renews: bool) -> Files:
    """Return the certificate that a member issues to itself, and its key."""
    pair = {name: _present(folder / name) for name in ("tls.crt", "tls.key")}
    if not renews and pair["tls.key"] and still_serves(pair["tls.crt"], keys, hosts):
        return pair
    return dict(zip(pair, issue(keys, hosts), strict=True))


def member_files(
    enrolment: Enrolment,
    member: Member,
    participant: Participant,
    folder: Path,
    guarded: Container[str] = (),
    hosts: Sequence[str] = (),
    renews: bool = True,
) -> Files:
    """Return all of a member's files but its keys.

    `guarded` settings stay as they are, edited or not, and `hosts` are more names to certify. Unless it `renews`, a
    certificate that still serves is kept.
    """
    (keys, config, secrets) = participant
    network = enrolment.network
    base = enrolment.base
    files = {"secrets.toml": as_toml(secrets)} if secrets else {}
    if isinstance(config, ServiceConfig) and (config.certificate or config.serves_tls):
        if config.certificate and config.key:
            check_pair(base / config.certificate, base / config.key)
            files["tls.crt"] = _read(base / config.certificate)
            files["tls.key"] = _read(base / config.key)
        elif not is_someone_elses(_present(folder / "tls.crt")):
            files |= _own_pair(folder, keys, [address_of(config.url).host, *config.hosts, *hosts], renews)
        config.certificate = "tls.crt"
        config.key = "tls.key"
    # An operator's own tools, such as curl, may want to reach any service.
    secure = [
        e
        for m, e in network.endpoints.items()
        if e.url.startswith("https:") and (m.name in config.peers or not secrets)
    ]
    if secure:
        config.ca = "ca.crt"
        files["ca.crt"] = _read(base / network.ca) + b"\n" if network.ca else b""
        files["ca.crt"] += trust_anchors([entry.peer.identity for entry in secure], _present(folder / "ca.crt"))
    path = folder / f"{member.role}.toml"
    files[RECORD] = files[path.name] = as_toml(config)
    if path.exists():
        earlier = read_toml(folder / RECORD) if (folder / RECORD).exists() else None
        fields, declined = merged(tomllib.loads(files[RECORD].decode()), read_toml(path), earlier, guarded)
        files[path.name] = as_toml(config.checked(fields, str(path)))
        if declined:
            say(f"warning: {path} keeps its own {listed(declined)}, though network.toml differs. Edit it there.")
    return files


def revision(files: Mapping[str, bytes]) -> str:
    """Return a hash of a folder's content. A workload that is labelled with it restarts when the content changes."""
    return hashlib.sha256(repr(sorted(files.items())).encode()).hexdigest()[:16]


def refuse_to_replace(folders: Folders) -> None:
    """Raise an error if any of the files exists already."""
    for path in (folder / name for folder, files in folders.items() for name in files):
        if path.exists():
            raise InputError(
                f"{path} exists already. --update brings the folders into line with the file, and keeps their keys. "
                "--force replaces every credential too. Both keep state and edited settings."
            )


def write_folders(folders: Folders) -> None:
    """Write the files, readable by their owner alone."""
    for folder, files in folders.items():
        make_private_folder(folder)
        for name, content in files.items():
            write_atomically(folder / name, content, private=True)
