"""The entry point: it runs one command, and turns every expected failure into a sentence and an exit status."""

import gc
import io
import os
import signal
import sys
import warnings
from importlib import import_module
from typing import NoReturn

from abnet.base.errors import AbnetError, exit_status
from abnet.web.terminal import say
from abnet_cli.parser import parse

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_YOUNG_OBJECTS = 50_000
"""Between two collections. At the default of 700 they take a sixth of the start-up."""


def run(words: list[str]) -> int:
    """Run one command, and return its exit status."""
    try:
        options = parse(words)
        module, function = options.handler.split(":")
        status: int = getattr(import_module(f"abnet_cli.commands.{module}"), function)(options)
        sys.stdout.flush()
    except AbnetError as error:
        say(f"error: {error}")
        return exit_status(error.cause)
    except KeyboardInterrupt:
        say("Interrupted.")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        say(f"error: {error.filename or 'The system reports'}: {error.strerror or error}.")
        return 2
    except MemoryError:
        say("error: There is not enough memory for this.")
        return 3
    return status


def main() -> NoReturn:
    """Set the process up for a short life, run the command and exit."""
    # One BLAS thread, set before NumPy loads: the bits of a sum depend on how it is split, and agents share cores.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):  # A shell's background job starts with SIGINT ignored.
        signal.signal(number, signal.default_int_handler)
    # httpx loads a command line of its own, and support for other event loops, wherever their packages are installed.
    for unused in ("httpx._main", *(("trio", "anyio") if "--network" in sys.argv else ())):
        sys.modules.setdefault(unused, None)  # type: ignore[arg-type]
    warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
    gc.set_threshold(_YOUNG_OBJECTS)
    status = run(sys.argv[1:])
    gc.freeze()  # Or the exit would search all that was loaded for garbage.
    sys.exit(status)
