"""Messages are written with the commands' flags. For a caller in Python they are reworded with keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from abnet.base.errors import AbnetError
from abnet.base.keywords import KINDS

_OF_CALLS = ("agents", "graph", "encoding", "at", "versus", "along", "values", "type", "time", "alpha", "beta")
_WORDS = ("ab", "tree", "newton", "split", "none", "auto", "continue", "cv", "rooted", "uniform")
_FLAG = re.compile(r'"[^"\n]*"|abnet \w+(?: --[\w-]+)+|(say )?--([a-z][a-z0-9-]*)(?: ([^\s,;:]*[^\s,;:.]))?')
"""It also finds users' text in quotes and whole commands, which stay as they are."""


def in_keywords(message: str) -> str:
    """Return the message with `--max-rounds` as `max_rounds`, and `--tol 0` as `tol=0`."""

    def reworded(found: re.Match[str]) -> str:
        verb, flag, following = (part or "" for part in found.groups())
        name = flag.replace("-", "_")
        if name not in KINDS and name not in _OF_CALLS:
            return found[0]
        rest = in_keywords(f" {following}") if following else ""
        if KINDS.get(name) == "switch":
            return f"{verb}{name}=True{rest}"
        if re.fullmatch(r"-?\d[\d.e-]*|K", following):
            return f"{verb}{name}={following}"
        if following in _WORDS or (verb and following and following not in ("or", "and", "with")):
            return f'{verb}{name}="{following}"'
        return f"{verb}{name}{rest}"

    return _FLAG.sub(reworded, message)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Reword any of abnet's errors that leaves the block."""
    try:
        yield
    except AbnetError as error:
        error.args = (in_keywords(str(error)),)
        raise
