"""The entry point: it runs one command, and turns every expected failure into a sentence and an exit status."""

import io
import os
import signal
import sys
from importlib import import_module
from typing import NoReturn

from abnet.base.errors import AbnetError, exit_status
from abnet_cli.parser import parse
from abnet_service.terminal import say

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def run(words: list[str]) -> int:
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
    # One BLAS thread, set before NumPy loads: the bits of a sum depend on how it is split, and agents share cores.
    for name in _THREAD_VARIABLES:
        os.environ.setdefault(name, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):  # A shell's background job starts with SIGINT ignored.
        signal.signal(number, signal.default_int_handler)
    sys.exit(run(sys.argv[1:]))
