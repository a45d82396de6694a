"""The errors that users see, and the helpers that word them."""

import difflib
from collections.abc import Iterable
from typing import ClassVar, Literal

Cause = Literal["input", "network", "objective", "storage"]


class AbnetError(Exception):
    """A failure that is explained by its message and needs no traceback."""

    cause: ClassVar[Cause] = "network"


class InputError(AbnetError):
    """Bad data, settings or configuration."""

    cause = "input"


class DataError(InputError):
    """A fault in the data. Its `public` text says the same without cell values or paths, so it may leave the site."""

    def __init__(self, message: str, public: str | None = None) -> None:
        super().__init__(message)
        self.public = public or message


class RuleError(DataError):
    """A site's rule refuses what was asked. `rule` is its name in the site's configuration."""

    def __init__(self, rule: str, message: str, public: str | None = None) -> None:
        super().__init__(message, public)
        self.rule = rule


class NotFoundError(InputError):
    """A request names something that does not exist."""


class ConflictError(InputError):
    """A request does not fit the present state of what it names."""


class NetworkError(AbnetError):
    """A participant or a link did not answer."""


class ObjectiveError(AbnetError):
    """A user's objective or method raised, or returned something unusable."""

    cause = "objective"


class StorageError(AbnetError):
    """State could not be written."""

    cause = "storage"


def error_of(cause: Cause) -> type[AbnetError]:
    return next(kind for kind in (InputError, NetworkError, ObjectiveError, StorageError) if kind.cause == cause)


def exit_status(cause: Cause) -> int:
    return 2 if cause == "input" else 3


def http_status(error: AbnetError) -> int:
    statuses = ((NotFoundError, 404), (ConflictError, 409), (InputError, 422), (StorageError, 507))
    return next((status for kind, status in statuses if isinstance(error, kind)), 503)


def printable(text: str) -> str:
    """Escape control characters, so that users' text cannot forge a log line or drive a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def quoted(text: str) -> str:
    return f'"{printable(text if len(text) <= 60 else text[:57] + "...")}"'


def plural(noun: str, count: int) -> str:
    """Return the noun in the form that goes with the count."""
    return noun if count == 1 else f"{noun}s"


def listed(items: Iterable[str], most: int = 12) -> str:
    """Return the items as an English list, cut short after `most` of them."""
    words = list(items)
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def agents_named(names: Iterable[str]) -> str:
    names = list(names)
    return f"{plural('agent', len(names))} {listed(names)}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else lists them."""
    choices = list(choices)
    homonyms = sorted({choice for choice in choices if choice.casefold() == word.casefold()})
    if len(homonyms) > 1:
        return f"Did you mean {' or '.join(map(quoted, homonyms))}?"
    by_key = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.casefold(), by_key, n=1)
    if nearest:
        return f"Did you mean {quoted(by_key[nearest[0]])}?"
    return f"The choices are {listed(map(quoted, by_key.values()), 20)}." if by_key else "There are none."
