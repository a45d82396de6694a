"""Which forward proxy the environment names for an address."""

import base64
import os
import re
from contextlib import suppress
from ipaddress import ip_address, ip_network
from urllib.parse import unquote_to_bytes, urlsplit
from urllib.request import getproxies_environment, proxy_bypass_environment  # type: ignore[attr-defined]

import httpx

from abnet.base.errors import InputError

_VALUE = re.compile(r"(?:([a-zA-Z][a-zA-Z0-9]*)://)?(?:(.*)@)?(.*)", re.DOTALL)


def proxy_for(url: str) -> httpx.Proxy | None:
    """Return the proxy for a URL, or None if it is dialled directly."""
    parts = urlsplit(url)
    proxies = getproxies_environment()
    kind = parts.scheme if parts.scheme in proxies else "all"
    if kind not in proxies or any(proxy_bypass_environment(host) for host in (parts.netloc, parts.hostname)):
        return None
    if any(_is_in_range(parts.hostname or "", entry) for entry in proxies.get("no", "").split(",")):
        return None
    # The value may hold a password, so no message repeats it.
    advice = f"Set {parts.scheme.upper()}_PROXY to an address such as http://proxy.example.org:3128."
    # A password may hold any character, so it is cut off before the rest is parsed.
    scheme, login, place = _VALUE.fullmatch(proxies[kind].strip()).groups()  # type: ignore[union-attr]
    scheme = (scheme or "http").lower()
    if re.fullmatch(r"socks\d?[ah]?", scheme):
        raise InputError(f"{kind.upper()}_PROXY names a {scheme} proxy, but abnet uses only HTTP ones. {advice}")
    with suppress(httpx.InvalidURL, ValueError):
        address = httpx.URL(f"{scheme}://{place}")
        is_bare = re.fullmatch(r"[^/?#%]+/?", place) and "%" not in address.host and address.host.encode("idna")
        if scheme in ("http", "https") and is_bare and 0 < (address.port or 80) < 2**16:
            return httpx.Proxy(address, headers=_authorization(login) if login else None)
    raise InputError(f"{kind.upper()}_PROXY is malformed. {advice}")


def _is_in_range(host: str, entry: str) -> bool:
    """Return whether a host is an address within an entry of NO_PROXY such as 10.0.0.0/8. Names are not looked up."""
    try:
        return ip_address(host) in ip_network(entry.strip(), strict=False)
    except ValueError:
        return False


def _authorization(login: str) -> dict[str, str]:
    credentials = unquote_to_bytes(os.fsencode(login if ":" in login else f"{login}:"))
    return {"Proxy-Authorization": f"Basic {base64.b64encode(credentials).decode()}"}
