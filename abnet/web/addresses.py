"""URLs and bind addresses."""

import ipaddress
import re
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

import httpx
from pydantic import AfterValidator, Field

from abnet.base.errors import quoted


class Address(NamedTuple):
    """A host and a port."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        return self.host == "localhost" or (is_ip(self.host) and ipaddress.ip_address(self.host).is_loopback)


def is_ip(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


def address_of(url: str) -> Address:
    """Return the host and port of a URL, or of a bare host:port."""
    parts = urlsplit(url if "//" in url else f"//{url}")
    return Address(parts.hostname or "", parts.port or (443 if parts.scheme == "https" else 80))


_HOST = r"(?:[A-Za-z0-9_.-]+|\[[0-9A-Fa-f:.]+\])"


def _url(text: str) -> str:
    if not re.fullmatch(rf"https?://{_HOST}(?::\d+)?(?:/[\w.~/-]*)?", text, re.ASCII):
        raise ValueError(f'{quoted(text)} is not an address such as "https://north.example.org:8001"')
    try:
        httpx.URL(text).host.encode("idna")
    except (httpx.InvalidURL, UnicodeError):
        raise ValueError(f"the host in {quoted(text)} is malformed") from None
    address_of(text)
    return text.rstrip("/")


def _bind(text: str) -> str:
    if not re.fullmatch(rf"{_HOST}:\d+", text, re.ASCII):
        raise ValueError(f'{quoted(text)} is not a host and port such as "0.0.0.0:8001"')
    address_of(text)
    return text


Url = Annotated[str, AfterValidator(_url)]
UrlIfAny = Annotated[str, AfterValidator(lambda text: text and _url(text))]
"""Empty for an agent that accepts no connection from outside."""
Host = Annotated[str, Field(pattern=r"^[A-Za-z0-9_.:-]+$"), AfterValidator(str.lower)]
Bind = Annotated[str, AfterValidator(_bind)]
