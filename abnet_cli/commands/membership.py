"""`abnet keygen` and `abnet join`, by which each member sets up its own folder."""

import json
import tomllib
from argparse import Namespace
from pathlib import Path

from abnet.base.errors import InputError, listed, printable
from abnet.base.unpacking import check_file
from abnet.core.rules.policy import first_rules
from abnet.web.config import read_config
from abnet.web.credentials import read_token
from abnet.web.identity import KEY_FILE, Keys
from abnet.web.terminal import say
from abnet_cli.deploy.edits import THE_SITES
from abnet_cli.deploy.folders import as_toml, member_files, write_folders
from abnet_cli.deploy.network_file import Member, NetworkFile
from abnet_cli.deploy.participants import Enrolment
from node_service.config import AgentConfig, AgentSecrets

_NEXT = {"agent": "abnet node {}", "coordinator": "abnet coordinator {}", "operator": "abnet check --network {}"}


def keygen(options: Namespace) -> int:
    folder = options.folder
    if options.force or not (folder / KEY_FILE).exists():
        keeps_token = (folder / "token").exists() and not options.force
        write_folders({folder: Keys.new(read_token(folder / "token") if keeps_token else None).files()})
    print(Keys.load(folder).identity)
    return 0


def join(options: Namespace) -> int:
    """Write a member's configuration from the network's public file, and print what it will do."""
    folder = options.folder
    base = options.network.absolute().parent
    network = NetworkFile.read(options.network)
    keys = Keys.load(folder)
    member = _find(network, keys.identity, options)
    warnings = network.check_addresses()
    if options.data and member.role != "agent":
        raise InputError(f"--data is for an agent, but {folder} belongs to {member}.")
    if member.role == "agent":
        entry = network.agents[member.name]
        entry.policy = first_rules(entry.policy, "join", len(network.agents))
    enrolment = Enrolment(network, base)
    fingerprint = network.fingerprint(base)
    participant = enrolment.participant(member, keys)
    if isinstance(participant.config, AgentConfig):
        participant.config.joined = True
    if (
        isinstance(participant.secrets, AgentSecrets)
        and (folder / "secrets.toml").exists()
        and (folder / "agent.toml").exists()
    ):
        # A run that was cut off knows the data by it.
        participant.secrets.fingerprint_key = read_config(AgentSecrets, folder / "secrets.toml").fingerprint_key
    files = member_files(enrolment, member, participant, folder, THE_SITES)
    lines = [f"Joined as {member}.", f"Network fingerprint: {fingerprint}", *_contacts(network, member)]
    if member.role == "agent":
        config = _with_data(AgentConfig.checked(tomllib.loads(files["agent.toml"].decode())), options.data)
        files["agent.toml"] = as_toml(config)
        rules = [f"{k} = {json.dumps(v)}" for k, v in config.policy.model_dump(exclude_none=True).items() if v != []]
        lines.append(f"Holds: {config.data or config.objective or 'nothing yet; give --data'}")
        lines.append(f"Rules, in {folder / 'agent.toml'}: {', '.join(rules)}")
        if config.methods:
            lines.append(f"Imports the methods: {listed(config.methods)}")
        if len(network.agents) < config.policy.min_agents:
            warnings.append(
                "The network has fewer agents than this site's rule min_agents allows, so it will refuse runs."
            )
    if not network.operators:
        warnings.append("The file names no operator, so nobody can start a run. Add [operators.NAME] with an identity.")
    write_folders({folder: files})
    print("\n".join(map(printable, lines)), flush=True)
    for warning in warnings:
        say(f"warning: {warning}")
    say(f"Compare the fingerprint with the other members, then run or restart: {_NEXT[member.role].format(folder)}")
    return 0


def _find(network: NetworkFile, identity: str, options: Namespace) -> Member:
    owners: dict[str, Member] = {}
    for member, entry in network.members.items():
        if entry.identity is None:
            raise InputError(
                f"{options.network} has no identity for {member}. Add the line that its abnet keygen prints."
            )
        if owners.setdefault(entry.identity, member) != member:
            raise InputError(
                f"{options.network} gives {owners[entry.identity]} and {member} one identity. "
                "Each needs a folder and keys of its own."
            )
    if identity not in owners:
        raise InputError(f"The identity of {options.folder} is not in {options.network}. It is {identity}")
    return owners[identity]


def _with_data(config: AgentConfig, data: Path | None) -> AgentConfig:
    if data:
        check_file(data)
        config.data = str(data.absolute())
        config.objective = None
    return config


def _contacts(network: NetworkFile, member: Member) -> list[str]:
    if member.role == "coordinator":
        return [
            f"Admits the agents: {listed(network.agents, 100)}",
            f"Admits the operators: {listed(network.operators, 100)}",
        ]
    lines = [f"Talks to: the coordinator at {network.coordinator.url}"]
    for sender, receiver in network.topology.named_edges if member.role == "agent" else ():
        if sender == member.name:
            url = network.agents[receiver].url
            lines.append(f"Sends to: {receiver} {f'at {url}' if url else 'through the coordinator, sealed'}")
        elif receiver == member.name:
            lines.append(f"Receives from: {sender}")
    return lines
