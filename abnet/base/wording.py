"""Messages are written with the commands' flags. For a caller in Python they are reworded with keywords."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from abnet.base.errors import AbnetError
from abnet.base.keywords import KINDS

_OF_CALLS = ("agents", "graph", "encoding", "at", "versus", "along", "values", "type", "time", "alpha", "beta")
_OF_A_CHOICE = ("algorithm", "precondition", "on_loss", "weights", "graph", "type", "family")
"""These flags take one word of a few, so any word after them but one of the sentence's own is their value."""
_OF_THE_SENTENCE = ("", "or", "and", "with", "is", "to", "for", "needs", "takes", "must", "of", "in", "has", "names")
_FLAG = re.compile(
    r'"[^"\n]*"|abnet \w+(?: --[\w-]+)+|(say )?--([a-z][a-z0-9-]*)(?: ([^\s,;:]*[^\s,;:.]|[.,](?= or|$)))?'
)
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
        takes_a_word = verb or name in _OF_A_CHOICE or following in ("cv", ".", ",")
        if takes_a_word and following not in _OF_THE_SENTENCE:
            return f'{verb}{name}="{following}"'
        could_be_english = name.isalpha() and name != "tol"
        return f"{verb}`{name}`{rest}" if could_be_english else f"{verb}{name}{rest}"

    return _FLAG.sub(reworded, message)


@contextmanager
def errors_in_keywords() -> Iterator[None]:
    """Reword any of abnet's errors that leaves the block."""
    try:
        yield
    except AbnetError as error:
        error.args = (in_keywords(str(error)),)
        raise
