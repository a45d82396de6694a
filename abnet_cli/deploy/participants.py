"""A member's configuration and credentials, from the public file and its own keys alone."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from abnet.web.config import COORDINATOR
from abnet.web.credentials import digest, key_name
from abnet.web.identity import Identity, Keys
from abnet.web.operator import OperatorConfig
from abnet_cli.deploy.network_file import HUB, Member, NetworkFile
from coordinator.config import CoordinatorConfig, CoordinatorSecrets
from node_service.config import AgentConfig, AgentSecrets


class Participant(NamedTuple):
    keys: Keys
    config: AgentConfig | CoordinatorConfig | OperatorConfig
    secrets: AgentSecrets | CoordinatorSecrets | None


@dataclass
class Enrolment:
    """Works out any member's configuration from the network's file."""

    network: NetworkFile
    base: Path
    """What the network's paths are relative to."""

    def participant(self, member: Member, keys: Keys) -> Participant:
        if member.role == "agent":
            return Participant(keys, *self.agent(member.name, keys))
        if member.role == "coordinator":
            return Participant(keys, *self.coordinator(keys))
        return Participant(keys, self.operator(), None)

    def agent(self, name: str, keys: Keys) -> tuple[AgentConfig, AgentSecrets]:
        """Return an agent's configuration, and the credentials that it derives for each of its peers."""
        network = self.network
        entry = self.network.agents[name]
        base = self.base.absolute()
        senders = [i for i, j in self._edges if j == name]
        receivers = [j for i, j in self._edges if i == name]
        config = AgentConfig.checked(
            entry.model_dump(exclude={"identity"})
            | self._dialling(name, *senders, *receivers)
            | {
                "name": name,
                "relay": network.relay,
                "coordinator": network.coordinator.url,
                "members": list(network.agents),
                "operators": {operator: key_name(known) for operator, known in self._operator_digests.items()},
                "receivers": {receiver: network.agents[receiver].url for receiver in receivers},
                "data": None if entry.data is None else str(base / entry.data),
                "methods": network.methods,
                "python_path": [str(base)] if entry.objective or network.methods else [],
            }
        )

        def token(peer: str, sender: str, receiver: str) -> str:
            return _token(keys, config.peers[peer].identity, sender, receiver)

        return config, AgentSecrets(
            coordinator=token(COORDINATOR, name, COORDINATOR),
            fingerprint_key=keys.shared_with(keys.identity, "fingerprint").hex(),
            receivers={receiver: token(receiver, name, receiver) for receiver in receivers},
            senders={sender: digest(token(sender, sender, name)) for sender in senders},
            sealing={
                j: base64.b64encode(keys.shared_with(config.peers[j].identity, "seal")).decode()
                for j in (*senders, *receivers)
            },
        )

    def coordinator(self, keys: Keys) -> tuple[CoordinatorConfig, CoordinatorSecrets]:
        """Return the coordinator's configuration, and the digests of the tokens that it accepts."""
        network = self.network
        config = CoordinatorConfig.checked(
            network.coordinator.model_dump(exclude={"identity"})
            | self._dialling(*network.agents)
            | {
                "agents": {name: entry.url for name, entry in network.agents.items()},
                "edges": self._edges,
                "relay": network.relay,
            }
            | {"methods": network.methods, "python_path": [str(self.base.absolute())] if network.methods else []}
        )
        return config, CoordinatorSecrets(
            operators=self._operator_digests,
            agents={n: digest(_token(keys, config.peers[n].identity, n, COORDINATOR)) for n in network.agents},
        )

    def operator(self) -> OperatorConfig:
        return OperatorConfig.checked(self._dialling() | {"coordinator": self.network.coordinator.url})

    @cached_property
    def _edges(self) -> list[tuple[str, str]]:
        return self.network.topology.connected().named_edges

    @cached_property
    def _operator_digests(self) -> dict[str, str]:
        operators = self.network.operators.items()
        return {name: Identity.of(entry.identity or "").token_digest.hex() for name, entry in operators}

    def _dialling(self, *agents: str) -> dict[str, Any]:
        network = self.network
        peers = {HUB.name: network.coordinator.peer, **{name: network.agents[name].peer for name in agents}}
        return network.model_dump(include={"private_network", "use_proxy_environment"}) | {"peers": peers}


def with_keys(network: NetworkFile, kept: Mapping[Member, Keys]) -> dict[Member, Keys]:
    """Make keys for every member that has none, and enter all their identities in the network."""
    everyone = {member: kept.get(member) or Keys.new() for member in network.members}
    for member, entry in network.members.items():
        entry.identity = everyone[member].identity
    return everyone


def _token(keys: Keys, peer: str, client: str, server: str) -> str:
    return keys.shared_with(peer, "token", client, server).hex()
