"""Every request that an agent makes. The addresses come from its own configuration alone."""

import asyncio
import ssl
import time
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from abnet.base.arrays import pack, unpack
from abnet.base.errors import NetworkError, quoted
from abnet.base.records import Record
from abnet.core.protocol.frames import HEADER
from abnet.core.protocol.messages import Reply, Report
from abnet.core.protocol.relay import HOLD_S, RelayReply, RelayRequest
from abnet.web.app import Health
from abnet.web.client import INTERNAL, WAIT_S, Destination, detail, is_outside_its_dates, is_unreachable
from abnet.web.clocks import CLOCK, clock_notice
from abnet.web.config import COORDINATOR
from abnet.web.credentials import CLAIM, bearer
from node_service.config import AgentConfig, AgentSecrets
from node_service.stream import Stream

FRAMES = f"{INTERNAL}/frames"
HELD_UP = "Its stream is held up, perhaps by a proxy. Try --transport post."
_NO_CHECK_TIME = 0x200000
"""This is OpenSSL's flag X509_V_FLAG_NO_CHECK_TIME, for which Python has no name."""
R = TypeVar("R", bound=Record)


class Receipt(Record):
    """How far a receiver has got on one edge."""

    attempt: str | None
    position: int


class BodyRefusedError(NetworkError):
    """The peer refuses the body itself, so sending the same again would be no use."""


class NoConnectionError(NetworkError):
    """Nothing answers at the peer's address."""


class Dialer:
    """Makes an agent's requests. Its methods raise NetworkError, with the cause in plain words."""

    def __init__(self, config: AgentConfig, secrets: AgentSecrets, folder: Path) -> None:
        self.config = config
        self._folder = folder
        urls = {COORDINATOR: config.coordinator, **config.receivers}
        self._destinations = {name: Destination(config, folder, name, url) for name, url in urls.items() if url}
        self._clients: dict[str, httpx.AsyncClient] = {}
        self._headers = {
            j: {"Content-Type": "application/octet-stream", **bearer(t)} for j, t in secrets.receivers.items()
        }
        self._headers[COORDINATOR] = {
            "Content-Type": "application/octet-stream",
            CLAIM: quote(config.name),
            **bearer(secrets.coordinator),
        }
        self.certificates: dict[str, float] = {}
        """When each peer's expires, as last seen by `identify`."""

    def can_stream(self, receiver: str) -> bool:
        return self._destinations[receiver].proxy is None

    async def report(self, report: Report) -> Reply:
        return await self._post(Reply, COORDINATOR, f"{INTERNAL}/report", pack(report))

    async def relay(self, request: RelayRequest) -> RelayReply:
        body = request.model_dump_json().encode()
        return await self._post(RelayReply, COORDINATOR, f"{INTERNAL}/relay", body, WAIT_S + HOLD_S)

    async def post(self, receiver: str, frame: bytes = b"") -> Receipt:
        """Send one frame and return the receipt. With no frame, this only asks for the receipt."""
        return await self._post(Receipt, receiver, FRAMES, frame)

    async def stream(self, receiver: str) -> Stream:
        try:
            return await Stream.open(self._destinations[receiver], FRAMES, self._headers[receiver])
        except OSError as error:
            raise NetworkError(self._destinations[receiver].trouble(error)) from None

    async def identify(self, peer: str) -> str:
        """Return who answers at a peer's address. No credential is sent."""
        response = await self._request(peer, "GET", "/healthz", {}, None, WAIT_S)
        tls = response.extensions["network_stream"].get_extra_info("ssl_object")
        if tls:
            self.certificates[peer] = ssl.cert_time_to_seconds(tls.getpeercert()["notAfter"])
        return self._parsed(Health, peer, response).name

    async def try_link(self, receiver: str, must_stream: bool) -> str | None:
        """Return what is wrong with a direct edge, if anything. A run falls back on posts, unless it must stream."""
        url = self._destinations[receiver].url
        try:
            found = await self.identify(receiver)
            if found == self.config.name:
                return f"{url} points at {found} itself, not at {receiver}."
            if found != receiver:
                return f"{url} is the address of {quoted(found)}, not of {receiver}. Are two addresses swapped?"
            await self.post(receiver)
            if must_stream and self.can_stream(receiver):
                # What is no frame is refused at once, if it arrives.
                stream = await self.stream(receiver)
                stream.write(bytes(HEADER.size))
                await asyncio.wait([stream.closed], timeout=WAIT_S)
                is_held = stream.is_open
                stream.abort()
                return HELD_UP if is_held else None
        except NetworkError as error:
            return str(error)
        return None

    async def _post(self, kind: type[R], peer: str, path: str, body: bytes, wait_s: float = WAIT_S) -> R:
        return self._parsed(kind, peer, await self._request(peer, "POST", path, self._headers[peer], body, wait_s))

    async def _request(
        self, peer: str, method: str, path: str, headers: dict[str, str], body: bytes | None, wait_s: float
    ) -> httpx.Response:
        to = self._destinations[peer]
        if peer not in self._clients:
            self._clients[peer] = httpx.AsyncClient(**to.client_options)
        timeout = httpx.Timeout(WAIT_S, read=wait_s, write=30.0)
        try:
            response = await self._clients[peer].request(
                method, to.url + path, content=body, headers=headers, timeout=timeout, extensions=to.extensions
            )
        except (httpx.HTTPError, OSError) as error:
            if peer == COORDINATOR and is_outside_its_dates(error):
                raise NetworkError(await self._compare_clocks() or to.trouble(error)) from None
            raise (NoConnectionError if is_unreachable(error) else NetworkError)(to.trouble(error)) from None
        if response.status_code == 400 and "under /internal/v1." in response.text:
            older = peer if peer == COORDINATOR else "that agent"
            raise NetworkError(f"{to.url} runs abnet 0.1, which is older than this agent. Upgrade {older}.")
        if not response.is_success:
            kind = BodyRefusedError if response.status_code in (413, 422) else NetworkError
            raise kind(f"{to} refuses: {detail(response)}")
        return response

    async def _compare_clocks(self) -> str | None:
        """Return a notice if the coordinator's clock differs from ours, and tell the coordinator too.

        The certificate's dates are ignored for this one request, so it carries no credential.
        """
        to = Destination(self.config, self._folder, COORDINATOR, self.config.coordinator)
        to.context.verify_flags |= _NO_CHECK_TIME
        headers = {CLAIM: quote(self.config.name), CLOCK: str(int(time.time()))}
        try:
            async with httpx.AsyncClient(**to.client_options) as client:
                response = await client.get(f"{to.url}/healthz", headers=headers, extensions=to.extensions)
            theirs = parsedate_to_datetime(response.headers["date"]).timestamp()
        except (httpx.HTTPError, OSError, KeyError, ValueError):
            return None
        return clock_notice("this machine", time.time() - theirs, COORDINATOR)

    def _parsed(self, kind: type[R], peer: str, response: httpx.Response) -> R:
        try:
            return unpack(kind, response.content)
        except ValidationError:
            raise NetworkError(f"{self._destinations[peer]} does not answer as this version of abnet does.") from None
