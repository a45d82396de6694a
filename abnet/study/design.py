"""The one design that all sites fit."""

from abnet.base.records import Record
from abnet.study.settings import FamilyName


class Term(Record):
    name: str
    levels: list[str] | None = None
    """For a category, in sort order. The first is the reference."""


class Design(Record):
    """How a raw row becomes a row of the model."""

    family: FamilyName | None = None
    """None for the agents' own objectives."""
    target: str | None = None
    positive: list[str] = []
    terms: list[Term] = []
    indices: tuple[int, int] | None = None
    """The first and last feature index, for LIBSVM files and objectives."""

    def coefficient_names(self) -> list[str]:
        names = ["intercept"] if self.family else []
        for term in self.terms:
            names += [term.name] if term.levels is None else [f"{term.name}[{level}]" for level in term.levels[1:]]
        return names + ([f"x{j}" for j in range(self.indices[0], self.indices[1] + 1)] if self.indices else [])
