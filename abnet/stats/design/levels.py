"""One list of a category's levels, from those of all the sites."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from graphlib import CycleError, TopologicalSorter

import numpy as np

from abnet.base.arrays import Flags, Indices
from abnet.base.text import clean, key
from abnet.stats.data.numbers import TRUTH, label_key, read_number
from abnet.stats.data.table import Column
from abnet.stats.design.design import Design, Term

_ALIASES = {"0": "false", "1": "true", "false": "0", "true": "1"}


def in_sort_order(labels: Iterable[str]) -> list[str]:
    numbers = {label: read_number(label, ".") for label in labels}
    if None in numbers.values():
        return sorted(numbers, key=lambda label: (key(label), label))
    return sorted(numbers, key=lambda label: (numbers[label] or 0.0, label))


def commonest_spellings(weighted: Iterable[tuple[str, int]], match: Callable[[str], str] = key) -> dict[str, str]:
    """Return, for each key, the spelling that the sites with the most rows use."""
    votes: Counter[str] = Counter()
    for spelling, rows in weighted:
        votes[spelling] += rows
    return {match(spelling): spelling for spelling, _ in reversed(votes.most_common())}


def in_declared_order(
    spelling: dict[str, str], orders: list[list[str]], match: Callable[[str], str]
) -> list[str] | None:
    """Return the order that all the sites' declarations allow. None if they conflict or leave a level out."""
    sorter: TopologicalSorter[str] = TopologicalSorter()
    for order in orders:
        keys = list(dict.fromkeys(map(match, order)))
        for i, level in enumerate(keys):
            sorter.add(level, *keys[max(i - 1, 0) : i])
    try:
        sorter.prepare()
    except CycleError:
        return None
    merged: list[str] = []
    while ready := sorter.get_ready():
        merged += in_sort_order(spelling[level] for level in ready if level in spelling)
        sorter.done(*ready)
    return merged if len(merged) == len(spelling) else None


def collide(labels: list[str] | None) -> bool:
    """Return whether a site tells labels apart that would usually be one, as a declared category may."""
    return len(set(map(label_key, labels or ()))) < len(labels or ())


def level_positions(
    column: Column, levels: list[str], rows: Flags, exact: bool, value_labels: Mapping[str, str] | None = None
) -> Indices:
    """Return each row's position in `levels`, or -1. A label is known by its code too, and 1 is true."""
    match = clean if exact else label_key
    known = {match(level): i for i, level in enumerate(levels)}
    if not exact and (known.keys() <= {"0", "1"} or known.keys() <= TRUTH.keys()):
        known |= {_ALIASES[label]: i for label, i in known.items()}
    if value_labels and not column.value_labels:
        known = {code: known[match(label)] for code, label in value_labels.items() if match(label) in known} | known
    labels, positions = column.levels(rows, exact)
    found = [known.get(match(label), -1) for label in labels]
    if column.value_labels and not exact and not any(match(label) in known for label in column.value_labels.values()):
        code_of = {label: code for code, label in column.value_labels.items()}
        found = [known.get(match(code_of[label]), -1) for label in labels]
    return np.array(found, np.intp)[positions]


def term_positions(term: Term, column: Column, rows: Flags) -> Indices:
    """Return each row's position among a term's levels, or -1."""
    return level_positions(column, term.levels or [], rows, term.exact, term.value_labels)


def target_positions(design: Design, column: Column, rows: Flags) -> Indices:
    """Return each row's position among the classes, or among the values that are the event, or -1."""
    return level_positions(column, design.classes or design.positive, rows, design.exact_target, design.target_labels)
