"""How every participant dials: no redirects, no proxy unless asked, and errors in plain words."""

import ssl
from pathlib import Path
from typing import Any

import httpx

from abnet.base.errors import printable
from abnet.protocol.frames import PROTOCOL
from abnet_service.config import ClientConfig
from abnet_service.tls import trust

INTERNAL = f"/internal/v{PROTOCOL}"


class Destination:
    """A peer's address, and all that is needed to dial it."""

    def __init__(self, config: ClientConfig, folder: Path, name: str, url: str) -> None:
        config.check_may_dial(url)
        self.url, self.is_secure = url, url.startswith("https:")
        # Loading the system's certificates is slow.
        self.context = trust(config, folder, name) if self.is_secure else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.client_options: dict[str, Any] = {
            "verify": self.context,
            "trust_env": config.use_proxy_environment,
            "follow_redirects": False,
            "timeout": httpx.Timeout(5.0, write=30.0),
        }


def trouble(url: str, error: BaseException) -> str:
    """Why a request got no answer."""
    cause = error
    while not isinstance(cause, ssl.SSLCertVerificationError) and (deeper := cause.__cause__ or cause.__context__):
        cause = deeper
    if isinstance(cause, ssl.SSLCertVerificationError):
        return (
            f"The certificate of {url} is not trusted: {cause.verify_message}. Check that both sides have the same "
            "network.toml and have run abnet join, or use the same CA, and that the certificate names this host."
        )
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return f"{url} does not answer in time."
    if isinstance(cause, ssl.SSLError):
        return f"{url} does not speak TLS as expected: {cause.reason}."
    if isinstance(error, httpx.ConnectError | ConnectionRefusedError):
        return f"Cannot connect to {url}."
    return f"The connection to {url} broke: {printable(str(cause)).rstrip('.') or type(cause).__name__}."


def detail(response: httpx.Response) -> str:
    """Why a request was refused."""
    if response.is_redirect:
        return "It answers with a redirect, which is never followed."
    try:
        return printable(str(response.json()["detail"]))[:2000]
    except (ValueError, KeyError, TypeError):
        return f"It answers with HTTP {response.status_code}."
