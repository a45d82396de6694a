"""What the usual words for an outcome suggest. But for a plain yes, they only prompt a warning or allow a fit."""

import re
import shlex

from abnet.base.errors import printable, quoted
from abnet.base.text import key
from abnet.stats.data.numbers import is_number

YES = frozenset({"yes", "true", "y", "t"})
_EVENTS = YES | frozenset(
    [
        "dead",
        "death",
        "died",
        "deceased",
        "expired",
        "case",
        "cases",
        "event",
        "ill",
        "sick",
        "diseased",
        "positive",
        "pos",
        "malignant",
        "relapse",
        "relapsed",
        "recurred",
        "recurrence",
        "progressed",
        "progression",
        "failed",
        "present",
        "ja",
        "oui",
        "si",
    ]
)
_NON_EVENTS = frozenset(
    [
        "no",
        "n",
        "false",
        "not",
        "non",
        "none",
        "never",
        "nein",
        "without",
        "free",
        "living",
        "alive",
        "lived",
        "survived",
        "surviving",
        "survivor",
        "control",
        "controls",
        "ctrl",
        "censor",
        "censored",
        "healthy",
        "well",
        "normal",
        "benign",
        "negative",
        "neg",
        "absent",
        "unaffected",
        "noncase",
        "nonevent",
    ]
)


def _words(label: str) -> set[str]:
    return set(re.findall(r"[a-z]+", key(label)))


def says_yes(label: str, labels: list[str]) -> bool:
    """Return whether a label is yes or true, or has a plus where another of the `labels` has a minus, as HIV+ does."""
    negations = {key(label).replace("+", minus) for minus in "-\u2212\u2013"} if "+" in label else set()
    return key(label) in YES or not (is_number(label) or negations.isdisjoint(map(key, labels)))


def sounds_like_event(label: str) -> bool:
    return bool(_words(label) & _EVENTS) and not _words(label) & _NON_EVENTS


def sounds_like_no_event(label: str) -> bool:
    return key(label) == "0" or bool(_words(label) & _NON_EVENTS)


def doubt_about_event(target: str, event: str, others: list[str], is_survival: bool) -> str | None:
    """Return a warning if the value that abnet has taken for the event is unlikely to be the one that is meant."""
    if not others:
        return None
    other = others[0]
    is_backwards = bool(_words(event) & _NON_EVENTS) and not _words(other) & _NON_EVENTS
    is_backwards |= sounds_like_event(other) and not sounds_like_event(event)
    marks_censoring = is_survival and bool(_words(target) & {"censored", "alive"}) and key(event) in YES | {"1"}
    if not (is_backwards or marks_censoring):
        return None
    return (
        f"The event is {printable(target)} = {quoted(event)}, which is an unlikely event. If you mean the opposite, "
        f"say --positive {printable(shlex.quote(other))}."
    )
