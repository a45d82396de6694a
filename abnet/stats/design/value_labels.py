"""Joining a site that holds bare codes with sites whose files put labels on the same codes."""

from collections.abc import Iterable

from abnet.base.errors import quoted
from abnet.core.rules.profile import ColumnProfile, TargetProfile
from abnet.stats.data.numbers import label_key


class CodeBook:
    """The labels that the sites give to the codes of one column."""

    def __init__(self, name: str, by_site: Iterable[dict[str, str]], problems: list[str]) -> None:
        self._name = name
        self._problems = problems
        self._meanings: dict[str, dict[str, str]] = {}
        for value_labels in by_site:
            for code, label in value_labels.items():
                self._meanings.setdefault(label_key(code), {})[label_key(label)] = label
        self._label_keys = {label for meanings in self._meanings.values() for label in meanings}

    @property
    def value_labels(self) -> dict[str, str]:
        """Return the label of each code on which the sites agree."""
        return {code: next(iter(labels.values())) for code, labels in self._meanings.items() if len(labels) == 1}

    def labelled(self, site: str, levels: list[str]) -> list[str]:
        """Return the levels of a site that has no labels, with each code replaced by the other sites' label."""
        keys = list(map(label_key, levels))
        if not any(level in self._meanings and level not in self._label_keys for level in keys):
            return levels
        for level in keys:
            meanings = set(self._meanings.get(level, ())) | ({level} & self._label_keys)
            if len(meanings) > 1:
                self._problems.append(
                    f"Agent {site} has bare codes in column {quoted(self._name)}, and the other sites' labels give one "
                    "of them two meanings. Code it the same way everywhere."
                )
                break
        known = self.value_labels
        return [known.get(code, level) for code, level in zip(keys, levels, strict=True)]


def join_columns(name: str, columns: dict[str, ColumnProfile], problems: list[str]) -> dict[str, str]:
    """Put labels on the bare codes in these profiles, and return the labels by code."""
    book = CodeBook(name, (column.value_labels for column in columns.values()), problems)
    for site, column in columns.items():
        if column.levels and not column.value_labels:
            labels = book.labelled(site, column.levels)
            if labels != column.levels:
                order = column.order and book.labelled(site, column.order)
                columns[site] = column.model_copy(update={"levels": labels, "order": order, "spellings": []})
    return book.value_labels


def join_targets(targets: dict[str, TargetProfile], positive: list[str], problems: list[str]) -> dict[str, str]:
    """Do the same for the response. `positive` has the values that count as the event."""
    name = next((target.name for target in targets.values()), "")
    book = CodeBook(name, (target.value_labels for target in targets.values()), problems)
    for site, target in targets.items():
        if target.values and not target.value_labels:
            labels = book.labelled(site, target.values)
            has_positive = target.has_positive or bool(set(map(label_key, labels)) & set(map(label_key, positive)))
            order = target.order and book.labelled(site, target.order)
            targets[site] = target.model_copy(update={"values": labels, "order": order, "has_positive": has_positive})
    return book.value_labels
