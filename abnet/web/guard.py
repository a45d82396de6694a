"""The one place that decides whether a request may go on. It runs before any body is read."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from urllib.parse import unquote, urlsplit

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from abnet.base import limits
from abnet.base.errors import quoted
from abnet.core.protocol.frames import PROTOCOL
from abnet.web.addresses import address_of, is_ip
from abnet.web.assembly import Assembly, too_large
from abnet.web.client import INTERNAL
from abnet.web.clocks import CLOCK, clock_notice
from abnet.web.config import ServiceConfig
from abnet.web.credentials import CLAIM, digest
from abnet.web.logs import QuietLog
from abnet.web.parts import PART_HEADER

log = logging.getLogger("abnet.guard")
_HEALTH = ("/healthz", "/readyz")
_HOLD_NOTHING_PRIVATE = (*_HEALTH, "/", "/docs", "/openapi.json")


@dataclass(frozen=True)
class Access:
    """Whom a service knows, by the digests of their tokens."""

    owners: Mapping[str, str]
    """Each may use the public routes."""
    peers: Mapping[str, str]
    """Each may use the internal routes, under its own name."""
    takes_streams: bool
    """Whether its internal route reads endless bodies, and keeps its own limit."""
    on_refusal: Callable[[str, str], None] = lambda peer, reason: None
    """Is told why a known peer was turned away."""


class Guard:
    """Checks each request's origin, credential and size before any route sees it."""

    def __init__(self, app: ASGIApp, config: ServiceConfig, access: Access) -> None:
        self._app = app
        self._config = config
        self._access = access
        self._peer_of = {known: name for name, known in access.peers.items()}
        self._owner_of = {known: name for name, known in access.owners.items()}
        self._refusals = QuietLog(log)
        self._assembly = Assembly()
        self._prefix = config.path_prefix
        # Kubernetes gives a service longer names too, which no public DNS can have.
        names = "|".join(map(re.escape, {"localhost", address_of(config.url).host or "localhost", *config.hosts}))
        self._hosts = re.compile(rf"(?:{names})(?:\.[^.]+\.svc(?:\.cluster\.local)?)?\.?")

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        admitted: Receive | Response = receive
        if scope["type"] == "http":
            try:
                admitted = await self._admit(scope, receive)
            except HTTPException as refusal:
                admitted = JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)
            except ClientDisconnect:
                return
        await (admitted(scope, receive, send) if isinstance(admitted, Response) else self._app(scope, admitted, send))

    async def _admit(self, scope: Scope, receive: Receive) -> Receive | Response:
        """Return what the route reads the body from, or else the whole answer."""
        if self._prefix and scope["path"] == self._prefix:
            return RedirectResponse(self._prefix + "/")
        if self._prefix and scope["path"].startswith(self._prefix + "/"):  # A proxy may or may not have taken it off.
            scope["path"] = scope["path"].removeprefix(self._prefix)
        headers = Headers(scope=scope)
        internal = scope["path"].startswith("/internal/")
        self._check_origin(headers, check_host=not (internal or self._config.tls or scope["path"] in _HEALTH))
        if scope["path"] in _HEALTH:
            self._note_clock(headers)
        sender = self._check_credential(scope, headers, internal)
        if sender is None:
            return receive
        most_bytes = limits.REPORT_BYTES if internal else limits.REQUEST_BYTES
        if not (internal and self._access.takes_streams) or PART_HEADER in headers:
            receive = _limited(receive, headers, most_bytes)
        return await self._assembly.whole(sender, scope, receive, most_bytes) or Response(status_code=202)

    def _check_origin(self, headers: Headers, check_host: bool) -> None:
        """Refuse requests from other web pages.

        A page from elsewhere shows in Origin, and one that has pointed its own name at this address shows in Host.
        """
        host = headers.get("host", "")
        try:
            name = address_of(host).host
            origin = urlsplit(headers.get("origin", f"//{host}")).netloc
        except ValueError:
            raise HTTPException(400, "The Host or Origin header is malformed.") from None
        if origin.lower() not in (host.lower(), urlsplit(self._config.url).netloc.lower()):
            raise HTTPException(403, "Requests from a web page of another origin are refused.")
        if check_host and not (self._hosts.fullmatch(name) or is_ip(name)):
            raise HTTPException(
                403, "This service answers to localhost, an IP address, the host in its url and its `hosts`."
            )

    def _check_credential(self, scope: Scope, headers: Headers, internal: bool) -> str | None:
        """Refuse a wrong token. Return its digest, or None if the route needs no token."""
        path = scope["path"]
        reading = scope["method"] in ("GET", "HEAD")
        if (
            reading
            and not internal
            and (self._config.open_reads or path in _HOLD_NOTHING_PRIVATE or path.startswith(("/static/", "/docs/")))
        ):
            return None
        scheme, _, token = headers.get("authorization", "").partition(" ")
        # Digests are compared, so the time that takes says nothing about a token.
        shown = digest(token.strip()) if scheme.lower() == "bearer" else ""
        if shown not in self._owner_of and shown not in self._peer_of:
            if token:
                self._note_stranger(scope, headers)
            message = "The token is not known here." if token else "Send a token as Authorization: Bearer TOKEN."
            raise HTTPException(401, message, {"WWW-Authenticate": "Bearer"})
        if internal != (shown in self._peer_of):
            holder = (self._peer_of | self._owner_of)[shown]
            self._refusals.warn(holder, f"Refused the token of {quoted(holder)} for {quoted(path)}.")
            raise HTTPException(403, "This token is not for this route.")
        if internal and not path.startswith(f"{INTERNAL}/"):
            raise self._other_protocol(path, self._peer_of[shown])
        scope["peer"] = self._peer_of.get(shown)
        scope["owner"] = self._owner_of.get(shown)
        return shown

    def _note_stranger(self, scope: Scope, headers: Headers) -> None:
        source = (scope.get("client") or ["an unknown address"])[0]
        claim = unquote(headers.get(CLAIM, ""))
        saying = f", which says that it is agent {quoted(claim)}" if claim else ""
        self._refusals.warn(source, f"Refused an unknown token from {source}{saying}.")
        if claim in self._access.peers:
            self._access.on_refusal(
                claim,
                f"The credential of agent {claim} is refused: its copy of network.toml and that of "
                f"{self._config.title} disagree about an identity. Run abnet join again where one is out of date.",
            )

    def _note_clock(self, headers: Headers) -> None:
        """Remember a peer's word that its clock differs from ours. That proves nothing, but may explain its absence."""
        claim = unquote(headers.get(CLAIM, ""))
        reading = headers.get(CLOCK, "")
        if claim in self._access.peers and re.fullmatch(r"\d{1,12}", reading, re.ASCII):
            notice = clock_notice(f"agent {claim}", int(reading) - time.time(), self._config.title)
            if notice:
                self._access.on_refusal(claim, f"Agent {claim} cannot connect. {notice}")

    def _other_protocol(self, path: str, peer: str) -> HTTPException:
        asked = re.match(r"/internal/v(\d{1,6})/", path)
        older = self._config.title if asked and int(asked[1]) > PROTOCOL else f"agent {peer}"
        message = f"Agent {peer} and {self._config.title} run different versions of abnet. Upgrade {older}."
        self._access.on_refusal(peer, message)
        return HTTPException(400, message)


def _limited(receive: Receive, headers: Headers, most_bytes: int) -> Receive:
    if int(headers.get("content-length", 0)) > most_bytes:
        raise too_large(most_bytes)
    seen = 0

    async def counted() -> Message:
        nonlocal seen
        message = await receive()
        seen += len(message.get("body", b""))
        if seen > most_bytes:
            raise too_large(most_bytes)
        return message

    return counted
