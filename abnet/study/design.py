"""The one design that all sites fit."""

from pydantic import computed_field

from abnet.base.records import Record
from abnet.study.settings import FamilyName


class Term(Record):
    name: str
    levels: list[str] | None = None
    """For a category, in order. The first is the reference."""
    exact: bool = False
    """Whether levels are matched as typed."""


class Design(Record):
    """How a raw row becomes a row of the model."""

    family: FamilyName | None = None
    """None for the agents' own objectives."""
    target: str | None = None
    positive: list[str] = []
    """The target's values that are the event."""
    exact_target: bool = False
    terms: list[Term] = []
    indices: tuple[int, int] | None = None
    """The first and last feature index, for LIBSVM files and objectives."""

    @computed_field  # type: ignore[prop-decorator]
    @property
    def choices(self) -> list[str]:
        """What the coefficients are relative to, in sentences."""
        said = [f"The event is {self.target or 'label'} = {' or '.join(self.positive)}."] if self.positive else []
        if references := [f"{term.name} = {term.levels[0]}" for term in self.terms if term.levels]:
            said.append(f"Reference level{'s' * (len(references) > 1)}: {', '.join(references)}.")
        return said

    def coefficient_names(self) -> list[str]:
        names = ["intercept"] if self.family else []
        for term in self.terms:
            names += [term.name] if term.levels is None else [f"{term.name}[{level}]" for level in term.levels[1:]]
        return names + ([f"x{j}" for j in range(self.indices[0], self.indices[1] + 1)] if self.indices else [])
