"""Every request that an agent makes. The addresses come from its own configuration alone."""

from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from abnet.base.errors import NetworkError, quoted
from abnet.base.records import Record
from abnet.protocol.messages import Reply, Report
from abnet_service.app import Health
from abnet_service.client import INTERNAL, Destination, detail, trouble
from abnet_service.config import COORDINATOR
from abnet_service.credentials import CLAIM, bearer
from node_service.config import AgentConfig, AgentSecrets
from node_service.stream import Stream

FRAMES = f"{INTERNAL}/frames"
_BINARY = {"Content-Type": "application/octet-stream"}
R = TypeVar("R", bound=Record)


class Receipt(Record):
    """How far a receiver has got on one edge."""

    attempt: str | None
    position: int


class Dialer:
    """Its methods raise NetworkError, with the cause in plain words."""

    def __init__(self, config: AgentConfig, secrets: AgentSecrets, folder: Path) -> None:
        self._config, self._secrets = config, secrets
        urls = {COORDINATOR: config.coordinator, **config.receivers}
        self._destinations = {name: Destination(config, folder, name, url) for name, url in urls.items()}
        self._clients = {name: httpx.AsyncClient(**to.client_options) for name, to in self._destinations.items()}
        self.can_stream = not config.use_proxy_environment

    async def report(self, report: Report) -> Reply:
        headers = {
            "Content-Type": "application/json",
            CLAIM: quote(self._config.name),
            **bearer(self._secrets.coordinator),
        }
        body = report.model_dump_json(exclude_none=True).encode()
        return await self._ask(Reply, "POST", COORDINATOR, f"{INTERNAL}/report", headers, body)

    async def post(self, receiver: str, frame: bytes = b"") -> Receipt:
        """With no frame, this only asks for the receipt."""
        headers = {**_BINARY, **bearer(self._secrets.receivers[receiver])}
        return await self._ask(Receipt, "POST", receiver, FRAMES, headers, frame)

    async def stream(self, receiver: str) -> Stream:
        url, headers = self._config.receivers[receiver], {**_BINARY, **bearer(self._secrets.receivers[receiver])}
        try:
            return await Stream.open(url + FRAMES, headers, self._destinations[receiver].context)
        except OSError as error:
            raise NetworkError(trouble(url, error)) from None

    async def try_link(self, receiver: str) -> str | None:
        """What is wrong with an edge, if anything. The credential is sent only once the right agent answers."""
        url = self._config.receivers[receiver]
        try:
            found = (await self._ask(Health, "GET", receiver, "/healthz", {}, None)).name
            if found == self._config.name:
                return f"{url} points at {found} itself, not at {receiver}."
            if found != receiver:
                return f"{url} is the address of {quoted(found)}, not of {receiver}. Are two addresses swapped?"
            await self.post(receiver)
        except NetworkError as error:
            return str(error)
        return None

    async def _ask(
        self, kind: type[R], method: str, peer: str, path: str, headers: dict[str, str], body: bytes | None
    ) -> R:
        url = self._destinations[peer].url
        try:
            response = await self._clients[peer].request(method, url + path, content=body, headers=headers)
        except (httpx.HTTPError, OSError) as error:
            raise NetworkError(trouble(url, error)) from None
        if response.status_code == 400 and "under /internal/v1." in response.text:
            older = "the coordinator" if peer == COORDINATOR else "that agent"
            raise NetworkError(f"{url} runs abnet 0.1, which is older than this agent. Upgrade {older}.")
        if not response.is_success:
            raise NetworkError(f"{url} refuses: {detail(response)}")
        try:
            return kind.model_validate_json(response.content)
        except ValidationError:
            raise NetworkError(f"{url} does not answer as this version of abnet does.") from None
