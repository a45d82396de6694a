"""From the coordinator's folder to its running parts."""

import asyncio
import os
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from abnet.base.errors import InputError, listed
from abnet.core.coordinator.machine import Coordinator
from abnet.core.graphs.graph import Graph
from abnet.stats.plugin import STATISTICS, displayed, settings_by_analysis
from abnet.web.app import Served
from abnet.web.config import read_config
from abnet.web.credentials import key_name
from abnet.web.guard import Access
from abnet.web.own_code import UneditedMethods
from abnet.web.server import Setup
from coordinator import demo
from coordinator.app import create_app
from coordinator.config import CoordinatorConfig, CoordinatorSecrets
from coordinator.service import CoordinatorService
from coordinator.store import Store


@dataclass
class CoordinatorSetup(Setup[CoordinatorConfig]):
    """All that the coordinator is started with."""

    secrets: CoordinatorSecrets
    is_local: bool = False
    """Whether one command has started all the agents, and watches over them."""

    @classmethod
    def load(cls, folder: Path) -> "CoordinatorSetup":
        config = read_config(CoordinatorConfig, folder / "coordinator.toml")
        secrets = read_config(CoordinatorSecrets, folder / "secrets.toml")
        unknown = [name for name in config.agents if name not in secrets.agents]
        if unknown:
            raise InputError(f"{folder / 'secrets.toml'} has no credential for agent {listed(unknown)}.")
        return cls("coordinator", config, folder.absolute(), folder / "state", secrets)

    def build(self, expires: float | None) -> Served:
        """Put the coordinator together, with its routes."""
        config = self.config
        graph = Graph.named(list(config.agents), config.edges).connected()
        methods = UneditedMethods(config.methods, config.code_folders(self.folder))
        store = Store(self.state / "runs.sqlite", config.keep_runs, STATISTICS.result)
        machine: Coordinator[Any] = Coordinator(
            graph, methods, STATISTICS, store, os.urandom, config.deadline_s, config.compute_deadline_s
        )
        machine.identities = config.identities
        machine.operator_keys = {name: key_name(known) for name, known in self.secrets.operators.items()}
        for name, url in config.agents.items():
            machine.agents[name].address = url
            machine.agents[name].is_supervised = self.is_local
        service = CoordinatorService(machine, store, config, expires)
        service.token_command = self._token_command()
        peers = {name: self.secrets.agents[name] for name in config.agents}
        access = Access(self.secrets.operators, peers, takes_streams=False, on_refusal=machine.note_refusal)

        async def work() -> None:
            experiment = None if self.is_local else config.first_run  # A local command submits its own.
            first = [demo.run_once(service, config, experiment)] if experiment else []
            await asyncio.gather(service.work(), *first)

        return Served(create_app(service, config, access, settings_by_analysis(), displayed), work)

    def _token_command(self) -> str | None:
        """Return the command that prints the operator's token, if this is a demo."""
        if self.config.first_run is None:
            return None
        return f"cat {shlex.quote(str(demo.local_token_file(self.state)))}" if self.is_local else demo.TOKEN_IN_COMPOSE
