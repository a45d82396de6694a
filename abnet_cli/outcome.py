"""Delivering a result."""

import os
from argparse import Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from abnet.base.errors import InputError, StorageError, exit_status
from abnet.base.files import write_atomically
from abnet.web.terminal import as_json, say

if TYPE_CHECKING:
    from abnet.stats.results.result import Result


def check_destination(out: Path | None, inputs: Iterable[Path] = ()) -> None:
    """Refuse an --out that cannot be written, before a long run is lost to a typing mistake."""
    if out is None or (out.exists() and not out.is_file() and not out.is_dir()):
        return
    if out.is_dir() or not out.absolute().parent.is_dir() or not os.access(out.absolute().parent, os.W_OK):
        raise InputError(f"Cannot write --out {out}: it must be a file in a folder that exists and is writable.")
    if out.resolve() in {path.resolve() for path in inputs}:
        raise InputError(f"--out {out} would overwrite a data file.")


def deliver(result: "Result", options: Namespace) -> int:
    """Print and save a finished run, and return the exit status."""
    text = as_json(result) + "\n" if options.json or options.out else ""
    if options.json:
        print(text, end="", flush=True)
    elif result.status != "failed":
        print(result, flush=True)
    # A run that gave nothing does not replace a saved model.
    if options.out and (result.coefficients or result.table or not options.out.is_file()):
        _save(options.out, text, shown=options.json)
    if result.status == "failed":
        say("\n".join(f"error: {line}" for line in result.message.split("\n")))
    elif options.json and not result.succeeded:
        say(result.message)
    return exit_status_of(result)


def exit_status_of(result: "Result") -> int:
    if result.status == "failed":
        return exit_status(result.cause or "network")
    return 0 if result.succeeded or result.status == "paused" else 1


def _save(out: Path, text: str, shown: bool) -> None:
    if out.exists() and not out.is_file():
        out.write_text(text, "utf-8")
        return
    try:
        write_atomically(out.resolve(), text.encode())
    except StorageError as error:
        print("" if shown else text, end="")
        raise StorageError(f"{error} The result is on standard output instead.") from None
