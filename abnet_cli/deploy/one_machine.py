"""`abnet keygen` and `abnet join` for every member at once."""

from collections.abc import Callable
from pathlib import Path

from abnet.core.rules.policy import first_rules
from abnet.web.config import ServiceConfig
from abnet.web.identity import KEY_FILE, Keys
from abnet.web.operator import OperatorConfig
from abnet_cli.deploy.containers import Container
from abnet_cli.deploy.folders import Folders, member_files
from abnet_cli.deploy.network_file import HUB, Entry, Member, NetworkFile
from abnet_cli.deploy.participants import Enrolment, with_keys

_OPERATOR = Member("operator", "operator")
"""There is always this one."""


def _folder_of(member: Member, out: Path) -> Path:
    return out / (member.role if member in (HUB, _OPERATOR) else f"{member.role}s/{member.name}")


def all_folders(
    network: NetworkFile,
    base: Path,
    out: Path,
    containers: list[Container],
    adjust: Callable[[ServiceConfig], None] | None = None,
    keeps_keys: bool = False,
) -> Folders:
    """Return the files of every member's folder."""
    network.operators.setdefault(_OPERATOR.name, Entry())
    for entry in network.agents.values():
        entry.policy = first_rules(entry.policy, "init", len(network.agents))
    enrolment = Enrolment(network, base)
    folders = {}
    hosts = ["127.0.0.1", "localhost"] if containers else []
    homes = {member: _folder_of(member, out) for member in network.members}
    kept = {member: Keys.load(home) for member, home in homes.items() if keeps_keys and (home / KEY_FILE).exists()}
    for member, keys in with_keys(network, kept).items():
        participant = enrolment.participant(member, keys)
        if isinstance(participant.config, ServiceConfig) and adjust:
            adjust(participant.config)
        if isinstance(participant.config, OperatorConfig) and containers:
            participant.config.coordinator = containers[0].url("127.0.0.1")
        files = member_files(enrolment, member, participant, homes[member], hosts=hosts, renews=member not in kept)
        folders[homes[member]] = keys.files() | files
    return folders
