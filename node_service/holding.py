"""What an agent holds, from its configuration."""

import logging
import os
import sys
from pathlib import Path
from typing import Any

from abnet.base.documents import Documents
from abnet.base.errors import InputError
from abnet.base.plugins import load_factory
from abnet.base.unpacking import check_file
from abnet.core.own_site import ObjectiveSite
from abnet.core.rules.gate import Oversight
from abnet.core.site import Site
from abnet.stats.data.source import Source
from abnet.stats.site.table import TableSite
from abnet.web.config import RECORD, read_toml
from abnet.web.own_code import Sources
from node_service.config import AgentConfig

log = logging.getLogger("abnet.agent")


class _EditableSite(ObjectiveSite):
    """A site whose objective is loaded again for a run if its owner has edited the code."""

    def __init__(self, config: AgentConfig, folder: Path, oversight: Oversight | None, documents: Documents) -> None:
        self._config = config
        self._folders = config.code_folders(folder)
        self._sources = Sources([config.objective or ""])
        super().__init__(self._load(), config.policy, oversight, documents)

    def _load(self) -> Any:
        config = self._config
        self._is_loaded = False
        factory = load_factory(config.objective or "", self._folders, config.name, config.options)
        self._sources.note()
        self._is_loaded = True
        return factory

    def _made(self) -> Any:
        _check_requirements()
        sources = self._sources
        if not self._is_loaded or any(map(sources.is_edited, sources.modules().values())):
            sources.forget()
            self._subproblem = None
            self.factory = self._load()
            log.info("The objective's code has been edited, and is loaded again.")
        return super()._made()


def _check_requirements() -> None:
    """Refuse to run in a project's image if its requirements have been edited since it was built."""
    built = Path(sys.prefix, "requirements.txt")
    present = Path(os.environ.get("ABNET_REQUIREMENTS", built))
    if present != built and present.read_bytes() != built.read_bytes():
        raise InputError("requirements.txt has changed since the image was built. Run docker compose up --build.")


def held_site(
    config: AgentConfig, folder: Path, fingerprint_key: bytes, oversight: Oversight | None, documents: Documents
) -> Site:
    """Return the agent's rows or objective, under its owner's rules."""
    if config.objective is not None:
        return _EditableSite(config, folder, oversight, documents)
    path = data_path(config, folder)
    source = Source(path, path.name, encoding=config.encoding)
    return TableSite(source, config.policy, config, fingerprint_key, oversight=oversight)


def data_path(config: AgentConfig, folder: Path) -> Path:
    """Return the data file. Another of the same name stands in for it only in a folder that was carried from `init`."""
    advice = f"Set `data` in {folder / 'agent.toml'}, or give --data."
    if config.data is None:
        raise InputError(f"It holds nothing. {advice}")
    path = folder / config.data
    carried = folder / path.name
    if not os.path.lexists(path) and carried.exists():
        if _is_as_init_wrote_it(config, folder):
            log.warning("%s does not exist here, so the agent uses %s, which is in its folder.", path, carried)
            return carried
        advice = f"Is its disk mounted? {carried} is not used in its place. {advice}"
    try:
        check_file(path)
    except InputError as error:
        if not config.waits_for_data:
            raise InputError(f"{error} {advice}") from None
        log.warning("%s The agent is not ready until its data is there.", error)
    return path


def _is_as_init_wrote_it(config: AgentConfig, folder: Path) -> bool:
    """Return whether the path is one of the machine that made the folder, rather than the owner's own choice."""
    if config.joined or config.is_data_given:
        return False
    record = folder / RECORD
    return not record.exists() or read_toml(record).get("data") == config.data
