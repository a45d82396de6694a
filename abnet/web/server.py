"""Running a service under uvicorn: its socket, its state folder, and a prompt, clean end."""

import asyncio
import ctypes
import errno
import logging
import os
import signal
import socket
import sys
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import uvicorn
from fastapi.responses import JSONResponse
from filelock import FileLock, Timeout
from starlette.types import ASGIApp, Receive, Scope, Send

from abnet.base.errors import InputError, StorageError
from abnet.web.addresses import Address
from abnet.web.app import Served
from abnet.web.config import ServiceConfig
from abnet.web.logs import set_up_logs
from abnet.web.tls import check_pair, expiry_notice

log = logging.getLogger("abnet.service")
_TRIM_THRESHOLD = -1
_MMAP_THRESHOLD = -3
_ARENA_MAX = -8
Config = TypeVar("Config", bound=ServiceConfig)


@dataclass
class Setup(ABC, Generic[Config]):
    """All that a service is started with. It can be handed to a new process."""

    name: str
    config: Config
    folder: Path
    state: Path

    @abstractmethod
    def build(self, expires: float | None) -> Served:
        """Build the service. `expires` is when its certificate does."""

    def listen(self) -> socket.socket:
        """Open the service's socket, unless that would mean plain HTTP beyond this machine."""
        address = self.config.bind_address
        config = self.config
        if not (address.is_loopback or config.certificate or config.tls or config.private_network):
            raise InputError(
                f"{self.name} will not listen on {address} without TLS. Give it an https url in network.toml, or set "
                "private_network = true if nobody else can listen on this network."
            )
        try:
            return listen(address, self.name)
        except InputError:
            if config.url or config.bind:
                raise
            return listen(address._replace(port=0), self.name)  # Nobody else needs to know the port.


def listen(address: Address, name: str) -> socket.socket:
    """Open a listening socket, or explain why the service of this name cannot."""
    try:
        family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
        listener = socket.create_server(
            address, family=family, dualstack_ipv6=address.host == "::" and socket.has_dualstack_ipv6()
        )
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"Port {address.port} on {address.host} is already in use, so {name} cannot listen there. "
                "Stop what holds it, or choose another."
            ) from None
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "the host is not known"
        raise InputError(f"{name} cannot listen on {address}: {reason}. Check its `bind` setting.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def lock_state(folder: Path) -> FileLock:
    """Lock a state folder. The operating system holds the lock, so it goes with the process however that ends."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = FileLock(folder / "lock", timeout=1.0)
        lock.acquire()
    except Timeout:
        raise InputError(f"Another process is already using the state folder {folder}. Stop it first.") from None
    except OSError as error:
        raise StorageError(f"Cannot use the state folder {folder}: {error.strerror}.") from None
    return lock


class _Server(uvicorn.Server):
    def __init__(self, config: uvicorn.Config, served: Served) -> None:
        super().__init__(config)
        self._served = served

    async def main_loop(self) -> None:
        work = asyncio.create_task(self._served.work())
        work.add_done_callback(lambda _: setattr(self, "should_exit", True))
        await super().main_loop()
        for listener in self.servers:
            listener.close()
        work.cancel()
        await asyncio.wait([work], timeout=2)
        # Streams never end by themselves, and their senders will send again whatever is cut off.
        for connection in list(self.server_state.connections):
            connection.transport.abort()
        for request in list(self.server_state.tasks):
            request.cancel()
        if work.done() and not work.cancelled():
            work.result()


def _ending_quietly(app: ASGIApp) -> ASGIApp:
    """Let a held request be cancelled at shutdown, which uvicorn would otherwise log as a crash."""

    async def call(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await app(scope, receive, send)
        except asyncio.CancelledError:
            with suppress(RuntimeError):  # The answer may have begun.
                await JSONResponse({"detail": "The service is stopping."}, 503)(scope, receive, send)

    return call


def _keep_freed_memory() -> None:
    """Stop glibc from giving large blocks back at once, which makes every round of a wide fit fault their pages in."""
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None) if sys.platform == "linux" else None
    if mallopt:
        mallopt(_TRIM_THRESHOLD, 64 * 2**20)
        mallopt(_MMAP_THRESHOLD, 32 * 2**20)
        mallopt(_ARENA_MAX, 1)  # What the worker's thread frees then serves the event loop too.


def serve(setup: Setup[Config], listener: socket.socket | None = None) -> None:
    """Run until SIGTERM or Ctrl-C."""
    config = setup.config
    set_up_logs(setup.name, config.log_format, config.log_level)
    _keep_freed_memory()
    lock = lock_state(setup.state)
    listener = listener or setup.listen()
    expires = (
        check_pair(setup.folder / config.certificate, setup.folder / config.key)
        if config.certificate and config.key
        else None
    )
    notice = expiry_notice(config.title, expires)
    if notice:
        log.warning("%s", notice)
    served = setup.build(expires)
    options = uvicorn.Config(
        _ending_quietly(served.app),
        http=served.http,
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        proxy_headers=False,
        server_header=False,
        timeout_keep_alive=30,
        timeout_graceful_shutdown=2,
        ssl_certfile=setup.folder / config.certificate if config.certificate else None,
        ssl_keyfile=setup.folder / config.key if config.key else None,
    )
    server = _Server(options, served)
    # uvicorn raises the signal again once it has shut down, and that should not look like a crash.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    log.info(
        "Listening on %s %s.",
        Address(*listener.getsockname()[:2]),
        f"as {config.url}" if config.url else "for its owner alone",
    )
    server.run([listener])
    lock.release()
