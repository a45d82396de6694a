"""From an agent's folder to its running parts."""

import base64
import os
from dataclasses import dataclass
from pathlib import Path

from abnet.base.documents import Documents
from abnet.base.errors import InputError
from abnet.core.agent.opening import Resources
from abnet.core.rules.approvals import APPROVALS_FILE, Approvals
from abnet.core.rules.audit import AUDIT_FILE, AuditLog
from abnet.core.rules.gate import Oversight
from abnet.core.site import Site
from abnet.stats.settings.analysis import read_settings
from abnet.stats.site.table import TableSite
from abnet.web.app import Served
from abnet.web.config import read_config
from abnet.web.credentials import checked_token, digest, read_token
from abnet.web.guard import Access
from abnet.web.own_code import UneditedMethods
from abnet.web.server import Setup
from node_service.app import create_app
from node_service.checkpoint_files import CheckpointFiles
from node_service.config import AgentConfig, AgentSecrets
from node_service.dialer import Dialer
from node_service.direct_bodies import http_protocol
from node_service.holding import held_site
from node_service.node import AgentService
from node_service.state_folder import home_of, leave_pointer


@dataclass
class AgentSetup(Setup[AgentConfig]):
    """All that an agent is started with."""

    secrets: AgentSecrets
    token: str
    site: Site | None = None
    """Given by a local fit. Otherwise the configuration says what the agent holds."""

    @classmethod
    def load(cls, folder: Path) -> "AgentSetup":
        """Read an agent's folder, and check that it has a credential for every edge."""
        config = read_config(AgentConfig, folder / "agent.toml")
        where = folder / "secrets.toml"
        secrets = read_config(AgentSecrets, where)
        for receiver in config.receivers:
            checked_token(secrets.receivers.get(receiver, ""), f"{where}, for the edge to {receiver},")
        checked_token(secrets.coordinator, f"{where}, for the coordinator,")
        if (config.listens_to_relay or not all(config.receivers.values())) and {
            *config.receivers,
            *secrets.senders,
        } - secrets.sealing.keys():
            raise InputError(f"{where} has no keys for the relay. Run abnet join, or abnet init --force.")
        return cls(config.name, config, folder.absolute(), folder / "state", secrets, read_token(folder / "token"))

    def build(self, expires: float | None) -> Served:
        """Put the agent together, with its routes."""
        config = self.config
        secrets = self.secrets
        checkpoints = CheckpointFiles(self.state / "checkpoints")
        documents = Documents(self.state / "plans")
        methods = UneditedMethods(config.methods, config.code_folders(self.folder))
        own = Resources(
            self.name,
            frozenset(secrets.senders),
            frozenset(config.receivers),
            self.site or held_site(config, self.folder, secrets.fingerprint_key.encode(), self._oversight(), documents),
            methods,
            checkpoints,
            os.urandom,
            read_settings,
            config.identities,
            {name: base64.b64decode(secret) for name, secret in secrets.sealing.items()},
        )
        node = AgentService(own, Dialer(config, secrets, self.folder), checkpoints, expires, home_of(self.state))
        if config.waits_for_data and isinstance(own.site, TableSite):
            node.awaited_file = Path(str(own.site.source.content))
        access = Access({"owner": digest(self.token)}, secrets.senders, takes_streams=True)
        return Served(create_app(node, config, access), node.work, http_protocol())

    def _oversight(self) -> Oversight:
        leave_pointer(self.folder, self.state)
        return Oversight(
            Approvals(self.folder / APPROVALS_FILE), AuditLog(self.state / AUDIT_FILE), self.config.operators
        )
