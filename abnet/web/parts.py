"""A large body goes as several requests, so that it passes a proxy's limit on one."""

import os
from collections.abc import Generator

import httpx

from abnet.base import limits

PART_HEADER = "abnet-part"
"""The body's name, the part's offset, and the body's size."""
_LEAST_BYTES = 2**13


class InParts(httpx.Auth):
    """Sends a large body in parts. It is an `Auth` because that is how httpx lets one call make several requests."""

    def __init__(self) -> None:
        self._size = limits.PART_BYTES

    def auth_flow(self, request: httpx.Request) -> Generator[httpx.Request, httpx.Response, None]:
        """Yield the request whole or in parts, and halve the parts if a proxy finds them too large."""
        body = request.content
        name = os.urandom(8).hex()
        at = 0
        while True:
            part = request
            piece = body[at : at + self._size]
            if len(piece) < len(body):
                headers = {
                    **request.headers,
                    PART_HEADER: f"{name} {at} {len(body)}",
                    "content-length": str(len(piece)),
                }
                part = httpx.Request("POST", request.url, headers=headers, content=piece, extensions=request.extensions)
            response = yield part
            # abnet's own refusals are JSON. A proxy's limit may be lower than usual.
            if (
                response.status_code == 413
                and "json" not in response.headers.get("content-type", "")
                and len(piece) > _LEAST_BYTES
            ):
                self._size = len(piece) // 2
                continue
            at += len(piece)
            if response.status_code != 202 or at >= len(body):
                return
