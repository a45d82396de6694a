"""Each participant's configuration and fresh credentials. Each gets only what is its own."""

from dataclasses import dataclass
from pathlib import Path

from abnet_cli.deploy.network_file import NetworkFile
from abnet_service.credentials import digest, new_token
from abnet_service.operator import OperatorConfig
from coordinator.config import CoordinatorConfig, CoordinatorSecrets
from coordinator.setup import CoordinatorSetup
from node_service.config import AgentConfig, AgentSecrets
from node_service.setup import AgentSetup


@dataclass
class Participants:
    coordinator: CoordinatorSetup
    agents: list[AgentSetup]
    operator: OperatorConfig
    operator_token: str


def participants(network: NetworkFile, base: Path, out: Path) -> Participants:
    """`base` is what the network's paths are relative to, and `out` is where the folders belong."""
    graph, base = network.graph.connected(), base.absolute()
    dialling = network.model_dump(include={"private_network", "use_proxy_environment"})
    urls = {name: entry.url for name, entry in network.agents.items()}
    edge_tokens = {edge: new_token() for edge in graph.named_edges}

    agents = []
    for i, (name, entry) in enumerate(network.agents.items()):
        senders, receivers = ([graph.names[j] for j in side[i]] for side in (graph.senders, graph.receivers))
        config = AgentConfig.checked(
            entry.model_dump()
            | dialling
            | {
                "name": name,
                "coordinator": network.coordinator.url,
                "receivers": {receiver: urls[receiver] for receiver in receivers},
                "data": None if entry.data is None else str(base / entry.data),
                "methods": network.methods,
                "python_path": [str(base)] if entry.objective or network.methods else [],
            }
        )
        if "min_agents" not in entry.policy.model_fields_set:
            config.policy.min_agents = min(config.policy.min_agents, len(urls))
        secrets = AgentSecrets(
            coordinator=new_token(),
            fingerprint_key=new_token(),
            receivers={receiver: edge_tokens[name, receiver] for receiver in receivers},
            senders={sender: digest(edge_tokens[sender, name]) for sender in senders},
        )
        folder = out / "agents" / name
        agents.append(AgentSetup(name, config, folder, folder / "state", secrets, new_token()))

    operator_token = new_token()
    coordinator = CoordinatorSetup(
        "coordinator",
        CoordinatorConfig.checked(
            network.coordinator.model_dump()
            | dialling
            | {"agents": urls, "edges": graph.named_edges}
            | {"methods": network.methods, "python_path": [str(base)] if network.methods else []}
        ),
        out / "coordinator",
        out / "coordinator" / "state",
        CoordinatorSecrets(
            operator=digest(operator_token), agents={a.name: digest(a.secrets.coordinator) for a in agents}
        ),
    )
    operator = OperatorConfig.checked(dialling | {"coordinator": network.coordinator.url})
    return Participants(coordinator, agents, operator, operator_token)
