"""How every participant dials: no redirects, no proxy unless asked, and errors in plain words."""

import ssl
from pathlib import Path
from typing import Any

import httpx

from abnet.base.errors import InputError, printable
from abnet.protocol.frames import PROTOCOL
from abnet_service.config import ClientConfig

INTERNAL = f"/internal/v{PROTOCOL}"


def trust(config: ClientConfig, folder: Path, urls: list[str]) -> ssl.SSLContext:
    for url in urls:
        config.check_may_dial(url)
    if not any(url.startswith("https:") for url in urls):
        return ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # Loading the system's certificates is slow.
    try:
        return ssl.create_default_context(cafile=folder / config.ca if config.ca else None)
    except OSError as error:
        raise InputError(f"Cannot read the CA certificate {folder / str(config.ca)}: {error.strerror}.") from None


def client_options(config: ClientConfig, context: ssl.SSLContext) -> dict[str, Any]:
    return {
        "verify": context,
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
            f"The certificate of {url} is not trusted: {cause.verify_message}. Check that both sides use the same CA, "
            "and that the certificate names this host."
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
