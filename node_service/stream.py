"""One long chunked POST, written to without a task switch.

The HTTP is h11's, the library under httpx. httpx can stream a body too, but its layers cost several times a small
round's arithmetic for each frame.
"""

import asyncio
import socket
from typing import Any, cast
from urllib.parse import urlsplit

import h11
from aiohappyeyeballs import start_connection

from abnet.web.addresses import address_of
from abnet.web.client import WAIT_S, Destination

_NEXT_ADDRESS_S = 0.25
_COPY_BYTES = 4096


class Stream(asyncio.Protocol):
    """The sending side of such a POST.

    Any response means that the receiver has stopped reading, so the stream then counts as closed.
    """

    def __init__(self) -> None:
        self._http = h11.Connection(h11.CLIENT)
        self._transport: asyncio.Transport | None = None
        self._size = -1
        self._before = b""
        self._after = b""
        self.closed: asyncio.Future[None] = asyncio.Future()

    @classmethod
    async def open(cls, to: Destination, path: str, headers: dict[str, str]) -> "Stream":
        """Connect, and send the request's head."""
        parts = urlsplit(to.url + path)
        loop = asyncio.get_running_loop()
        tls: dict[str, Any] = {"ssl": to.context, "server_hostname": to.certified_as} if to.is_secure else {}
        async with asyncio.timeout(WAIT_S):
            # As httpx does, try a name's addresses side by side, since the first may be dead.
            addresses = await loop.getaddrinfo(*address_of(to.url), type=socket.SOCK_STREAM)
            connected = await start_connection(addresses, happy_eyeballs_delay=_NEXT_ADDRESS_S)
            connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            _, stream = await loop.create_connection(cls, sock=connected, **tls)
        fields = [("Host", parts.netloc), ("Transfer-Encoding", "chunked"), *headers.items()]
        if stream._transport is not None:
            stream._transport.write(stream._http.send(h11.Request(method="POST", target=parts.path, headers=fields)))
        return stream

    @property
    def is_open(self) -> bool:
        return self._transport is not None

    def write(self, frame: bytes) -> None:
        """Send a frame as one chunk, or drop it if the stream has closed."""
        if len(frame) != self._size:
            # A chunk's framing depends on its size alone, and all the rounds of a run have one size.
            self._before, _, self._after = self._http.send_with_data_passthrough(h11.Data(frame)) or [b""] * 3
            self._size = len(frame)
        if self._transport is not None and not self._transport.is_closing():
            if self._size < _COPY_BYTES:
                self._transport.write(self._before + frame + self._after)
            else:
                self._transport.writelines((self._before, frame, self._after))

    def abort(self) -> None:
        if self._transport is not None:
            self._transport.abort()
            self._transport = None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self.abort()

    def connection_lost(self, exc: Exception | None) -> None:
        self._transport = None
        self.closed.set_result(None)
