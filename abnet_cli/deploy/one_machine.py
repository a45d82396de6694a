"""`abnet keygen` and `abnet join` for every member at once."""

from collections.abc import Callable
from pathlib import Path

from abnet.core.rules.policy import first_rules
from abnet.web.config import ServiceConfig
from abnet.web.operator import OperatorConfig
from abnet_cli.deploy.containers import Container
from abnet_cli.deploy.folders import Folders, member_files
from abnet_cli.deploy.network_file import HUB, Entry, Member, NetworkFile
from abnet_cli.deploy.participants import Enrolment, with_new_keys

_OPERATOR = Member("operator", "operator")
"""There is always this one."""


def all_folders(
    network: NetworkFile,
    base: Path,
    out: Path,
    containers: list[Container],
    adjust: Callable[[ServiceConfig], None] | None = None,
) -> Folders:
    """Make new keys for every member, and return all their folders' files."""
    network.operators.setdefault(_OPERATOR.name, Entry())
    for entry in network.agents.values():
        entry.policy = first_rules(entry.policy, "init", len(network.agents))
    enrolment = Enrolment(network, base)
    folders = {}
    hosts = ["127.0.0.1", "localhost"] if containers else []
    for member, keys in with_new_keys(network).items():
        participant = enrolment.participant(member, keys)
        if isinstance(participant.config, ServiceConfig) and adjust:
            adjust(participant.config)
        if isinstance(participant.config, OperatorConfig) and containers:
            participant.config.coordinator = containers[0].url("127.0.0.1")
        folder = out / (member.role if member in (HUB, _OPERATOR) else f"{member.role}s/{member.name}")
        folders[folder] = keys.files() | member_files(enrolment, member, participant, folder, hosts=hosts)
    return folders
