"""How every participant dials: no redirects, no proxy unless asked, and errors in plain words."""

import os
import socket
import ssl
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import httpx

from abnet.base.errors import printable
from abnet.core.protocol.frames import PROTOCOL
from abnet.web.addresses import address_of
from abnet.web.clocks import RENEW
from abnet.web.config import COORDINATOR, ClientConfig
from abnet.web.parts import InParts
from abnet.web.proxies import proxy_for
from abnet.web.terminal import as_utc
from abnet.web.tls import trust

INTERNAL = f"/internal/v{PROTOCOL}"
WAIT_S = 5.0
_NOT_YET_VALID = 9
_EXPIRED = 10
"""These are OpenSSL's codes for a certificate that is outside its dates."""


class Destination:
    """A peer's address, and all that is needed to dial it."""

    def __init__(self, config: ClientConfig, folder: Path, name: str, url: str) -> None:
        config.check_may_dial(url)
        self.url = url
        self._is_coordinator = name == COORDINATOR
        self.is_secure = url.startswith("https:")
        peer = config.peers.get(name)
        self.certified_as = (peer and peer.certified_as) or address_of(url).host
        self.proxy = proxy_for(url) if config.use_proxy_environment else None
        self._ignores_proxy = not (config.use_proxy_environment or address_of(url).is_loopback) and bool(
            os.environ.keys() & {"HTTPS_PROXY", "https_proxy"}
        )
        # Loading the system's certificates is slow.
        self.context = trust(config, folder, name) if self.is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.extensions = {} if self.proxy else {"sni_hostname": self.certified_as}
        self.client_options: dict[str, Any] = {
            "verify": self.context,
            "trust_env": False,
            "proxy": self.proxy,
            "auth": InParts(),
            "follow_redirects": False,
            "max_redirects": 2**20,  # httpx counts the parts of a body against this too.
            "timeout": httpx.Timeout(WAIT_S, write=30.0),
        }

    def __str__(self) -> str:
        return f"{self.url}, through the proxy {self.proxy.url}," if self.proxy else self.url

    def trouble(self, error: BaseException) -> str:
        """Return why a request got no answer."""
        causes = list(_causes(error))
        untrusted = next((c for c in causes if isinstance(c, ssl.SSLCertVerificationError)), None)
        if untrusted:
            advice = self._advice_on_certificate(untrusted.verify_code)
            return f"The certificate of {self.url} is not trusted: {untrusted.verify_message}. {advice}"
        if self.proxy and isinstance(error, httpx.ProxyError):
            return f"The proxy {self.proxy.url} does not connect to {self.url}: it answers {printable(str(error))}."
        tls = next((c for c in causes if isinstance(c, ssl.SSLError) and getattr(c, "reason", None)), None)
        if tls:
            return f"{self} does not speak TLS as expected: {tls.reason}."
        reason = _why_not_connected(causes)
        if reason:
            hint = " To use HTTPS_PROXY, set use_proxy_environment = true." if self._ignores_proxy else ""
            return f"Cannot connect to {f'the proxy {self.proxy.url}' if self.proxy else self.url}: {reason}.{hint}"
        if isinstance(error, httpx.TimeoutException | TimeoutError):
            return f"{self} does not answer in time."
        return f"The connection to {self} broke: {printable(str(causes[-1])).rstrip('.') or type(causes[-1]).__name__}."

    def _advice_on_certificate(self, code: int) -> str:
        if code in (_NOT_YET_VALID, _EXPIRED):
            return (
                f"This machine's clock reads {as_utc(time.time())}. If that is wrong, set it right and run abnet join "
                f"again here. Otherwise the certificate's owner must check the clock there, and {RENEW}."
            )
        through_proxy = (
            "If a proxy here inspects TLS, name its issuer as `proxy_ca`."
            if self._is_coordinator
            else "No direct edge goes through a proxy that inspects TLS: set relay = true in network.toml for that."
        )
        return (
            "Check that both sides have the same network.toml and have run abnet join, or use the same CA, and that "
            f"the certificate names this host. {through_proxy}"
        )


def _causes(error: BaseException) -> Iterator[BaseException]:
    yield error
    for deeper in getattr(error, "exceptions", None) or filter(None, [error.__cause__ or error.__context__]):
        yield from _causes(deeper)


def is_unreachable(error: BaseException) -> bool:
    """Return whether a request failed before any connection was made."""
    causes = list(_causes(error))
    return not any(isinstance(cause, ssl.SSLError) for cause in causes) and bool(_why_not_connected(causes))


def is_outside_its_dates(error: BaseException) -> bool:
    """Return whether a request failed on a certificate's dates, for which a wrong clock may be to blame."""
    codes = [cause.verify_code for cause in _causes(error) if isinstance(cause, ssl.SSLCertVerificationError)]
    return _NOT_YET_VALID in codes or _EXPIRED in codes


def _why_not_connected(causes: list[BaseException]) -> str | None:
    if any(isinstance(cause, socket.gaierror) for cause in causes):
        return "its name is not known to the DNS"
    if any(isinstance(cause, ConnectionRefusedError) for cause in causes):
        return "the connection is refused, so nothing listens there"
    if isinstance(causes[0], httpx.ConnectTimeout):
        return "it does not answer in time, so a firewall may be in the way"
    if isinstance(causes[0], httpx.ConnectError):
        return next((os.strerror(c.errno).lower() for c in causes if type(c) is OSError and c.errno), "it hangs up")
    return None


def detail(response: httpx.Response) -> str:
    """Return why a request was refused."""
    if response.is_redirect:
        return "It answers with a redirect, which is never followed."
    try:
        return printable(str(response.json()["detail"]))[:2000]
    except (ValueError, KeyError, TypeError):
        server = printable(response.headers.get("server", "A server in between"))[:60]
        return (
            f"{server} answers with HTTP {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}."
        )
