"""The commands that ask a saved model something, and need no network."""

import re
from argparse import Namespace

from abnet.base.errors import InputError, quoted
from abnet.stats.results.anova import anova_of
from abnet.stats.results.contrast import contrast_of
from abnet.stats.results.contrast_files import save_contrast
from abnet.stats.results.result import read_result
from abnet.web.terminal import as_json, say

_IN_QUOTES = re.compile(r'"((?:[^"]|"")*)"')
_PAIR = re.compile(r'(?:(?<![^,= ])"(?:[^"]|"")*"|[^,])+')
"""A quote opens only at the start of a name or a value, so an inch sign is only a character."""


def contrast(options: Namespace) -> int:
    if options.out and options.out.resolve() == options.saved_model.resolve():
        raise InputError(f"--out {options.out} would overwrite the model.")
    at = _row(options.at, "--at")
    versus = _row(options.versus, "--versus")
    found = contrast_of(read_result(options.saved_model), at, versus, options.along, options.values)
    for warning in found.warnings:
        say(f"warning: {warning}")
    print(as_json(found) if options.json else found)
    if options.out:
        save_contrast(found, options.out)
    return 0


def anova(options: Namespace) -> int:
    found = anova_of(read_result(options.small), read_result(options.large))
    for warning in found.warnings:
        say(f"warning: {warning}")
    print(as_json(found) if options.json else found)
    return 0


def _unquoted(text: str) -> str:
    inner = _IN_QUOTES.fullmatch(text.strip())
    return inner[1].replace('""', '"').strip() if inner else text.strip()


def _row(texts: list[str] | None, flag: str) -> dict[str, str]:
    """Read `dose=10,smoker=yes`. A name, a value or a whole pair with a comma in it goes in double quotes."""
    row = {}
    pairs = (pair.strip() for text in texts or () for pair in _PAIR.findall(text))
    for pair in filter(None, pairs):
        name, equals, value = map(_unquoted, _unquoted(pair).partition("="))
        if not equals:
            raise InputError(
                f'{flag} takes pairs such as dose=10, not {quoted(pair)}. Put one with a comma in "quotes".'
            )
        if name in row:
            raise InputError(f"{flag} gives {quoted(name)} twice.")
        row[name] = value
    return row
