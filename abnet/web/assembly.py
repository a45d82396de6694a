"""Putting together a body that came in parts."""

import re
from collections import defaultdict

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.types import Message, Receive, Scope

from abnet.web.parts import PART_HEADER

_OPEN_BODIES = 2
"""One sender may have this many bodies under way."""


class Assembly:
    """Keeps the parts of each sender's bodies until the last has come."""

    def __init__(self) -> None:
        self._bodies: defaultdict[str, dict[str, bytearray]] = defaultdict(dict)

    async def whole(self, sender: str, scope: Scope, receive: Receive, most_bytes: int) -> Receive | None:
        """Return what to read the body from, or None if this was a part and more are to come."""
        header = Headers(scope=scope).get(PART_HEADER)
        if header is None:
            return receive
        found = re.fullmatch(r"(\w{1,32}) (\d{1,12}) (\d{1,12})", header, re.ASCII)
        if not found:
            raise HTTPException(400, f"The header {PART_HEADER} is malformed.")
        name = found[1]
        at = int(found[2])
        size = int(found[3])
        bodies = self._bodies[sender]
        if size > most_bytes:
            raise too_large(most_bytes)
        piece = await Request(scope, receive).body()
        body = bodies.pop(name, bytearray())
        if at != len(body) or at + len(piece) > size:
            raise HTTPException(409, "A part of the body is missing. Send it again from its start.")
        body += piece
        if len(body) < size:
            bodies[name] = body
            for oldest in list(bodies)[:-_OPEN_BODIES]:
                del bodies[oldest]
            return None
        messages = [{"type": "http.request", "body": bytes(body)}]

        async def assembled() -> Message:
            return messages.pop() if messages else await receive()

        return assembled


def too_large(most_bytes: int) -> HTTPException:
    return HTTPException(413, f"The body is over the limit of {most_bytes // 2**20} MiB.")
