"""Running several services as child processes, which end when this one does, however it ends."""

import gc
import multiprocessing
import os
import shutil
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path
from typing import Any, Self

from abnet.base.errors import AbnetError, InputError, NetworkError, exit_status
from abnet.core.protocol.messages import Answer, Reply, Report
from abnet.core.solver.progress_log import Snapshot
from abnet.stats.plugin import settings_by_analysis
from abnet.stats.results.result import Result
from abnet.web.app import Health
from abnet.web.server import Setup, serve
from abnet.web.terminal import say
from node_service.state import State

_RESTARTS = 20
_STOP_S = 5.0
_LOADED_LATE = (
    "httpcore",
    "anyio._backends._asyncio",
    "uvloop",
    "uvicorn.protocols.http.httptools_impl",
    "zipfile",
    "numpy.ma",
    "pydantic.v1",
)
_REMOVE = "import shutil, sys; shutil.rmtree(sys.argv[1], ignore_errors=True)"

# A fork shares the imports, which are most of a service's start-up. It is safe only on Linux.
_CONTEXT: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")


class Launcher:
    """Starts the services and stops them again.

    With `scratch`, that folder holds all the state and is removed at the end.
    """

    def __init__(self, services: Sequence[tuple[Setup[Any], socket.socket]], scratch: Path | None = None) -> None:
        self._services = services
        self._scratch = scratch
        self._lifeline, self._held_end = _CONTEXT.Pipe(duplex=False)
        self._children: list[BaseProcess] = []
        self._restarts = 0

    def __enter__(self) -> Self:
        _load_ahead()
        gc.freeze()  # Or the first collection in each child would copy every shared page.
        try:
            for index in range(len(self._services)):
                self._children.append(self._start(index))
        except BaseException:
            self.__exit__()
            raise
        return self

    def _start(self, index: int) -> BaseProcess:
        setup, listener = self._services[index]
        inherited = [self._held_end, *(other for _, other in self._services if other is not listener)]
        to_close = inherited if _CONTEXT.get_start_method() == "fork" else []
        child: BaseProcess = _CONTEXT.Process(
            target=_child, args=(setup, listener, self._lifeline, to_close, self._scratch)
        )
        sys.stdout.flush()
        child.start()
        return child

    def watch(self) -> None:
        """Start again any service that was killed. One that stopped with an error stops them all."""
        for index, child in enumerate(self._children):
            if child.exitcode is None:
                continue
            name = self._services[index][0].name
            if child.exitcode > 0 or self._restarts >= _RESTARTS:
                raise (InputError if child.exitcode == 2 else NetworkError)(f"{name} stopped, and so did the rest.")
            say(f"warning: {name} was stopped from outside, and is being started again.")
            self._restarts += 1
            self._children[index] = self._start(index)

    def stay(self) -> None:
        """Watch over the services until Ctrl-C or SIGTERM."""
        with suppress(KeyboardInterrupt):
            while True:
                self.watch()
                time.sleep(0.2)

    def __exit__(self, *_: object) -> None:
        for child in self._children:
            child.kill() if self._scratch else child.terminate()
        deadline_s = time.monotonic() + _STOP_S
        for child in self._children:
            child.join(max(deadline_s - time.monotonic(), 0))
            child.kill()
            child.join()
        for _setup, listener in self._services:
            listener.close()
        if self._scratch:
            shutil.rmtree(self._scratch, ignore_errors=True)


def _load_ahead() -> None:
    """Load and build once what each child would otherwise do for itself, on first use."""
    for module in _LOADED_LATE:
        with suppress(ImportError):
            import_module(module)
    settings_by_analysis()  # This loads every analysis.
    for record in (Report, Reply, Answer, Health, State, Result, Snapshot):
        record.model_rebuild()


def _child(
    setup: Setup[Any], listener: socket.socket, lifeline: Connection, to_close: list[Any], scratch: Path | None
) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if hasattr(os, "setpgid"):
        os.setpgid(0, 0)  # Ctrl-C is for the parent, which then ends its children in order.
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    for inherited in to_close:
        inherited.close()
    threading.Thread(target=_end_with_parent, args=(lifeline, scratch), daemon=True).start()
    try:
        serve(setup, listener)
    except AbnetError as error:
        say(f"error: {setup.name}: {error}")
        sys.exit(exit_status(error.cause))
    except KeyboardInterrupt:
        pass


def _end_with_parent(lifeline: Connection, scratch: Path | None) -> None:
    with suppress(EOFError, OSError):
        lifeline.recv()
    if scratch and os.name == "posix":
        # Becoming another program ends the other threads first, so none can write to the folder as it goes.
        with suppress(OSError):
            os.execl(sys.executable, sys.executable, "-ISc", _REMOVE, scratch)
    if scratch:
        shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)
