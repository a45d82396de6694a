"""The one design that all sites fit."""

import math
from collections.abc import Mapping
from itertools import accumulate, pairwise, product
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import computed_field, model_validator

from abnet.base.errors import plural
from abnet.base.records import Record
from abnet.core.settings import omitted_at
from abnet.stats import find_model
from abnet.stats.bases import Basis
from abnet.stats.parameters import Estimates, ParameterLayout
from abnet.stats.settings.fit import FamilyName

if TYPE_CHECKING:
    from abnet.stats.formula.expression import Expression
    from abnet.stats.formula.tree import Variable
    from abnet.stats.models.model import Model

Coding = list[tuple[int, int]]
"""For each term of an effect: its position, and the first of its levels that gets a column."""


class Term(Record):
    """A column, or a function of one."""

    name: str
    levels: list[str] | None = None
    """For a category, in order. The first is the reference."""
    exact: bool = False
    """Whether levels are matched as typed."""
    expression: list[str | float] | None = None
    """None for the column called `name`."""
    value_labels: dict[str, str] = omitted_at({}, "By code, the level that a bare code stands for.")
    basis: Basis | None = omitted_at(None, "What makes its columns, with the facts that were learnt from the rows.")

    @classmethod
    def of(cls, variable: "Variable") -> "Term":
        expression = None if variable.is_bare_column else list(variable.expression)
        return cls(name=variable.name, expression=expression, basis=variable.basis)

    @property
    def steps(self) -> "Expression":
        return self.expression or (f"${self.name}",)

    @property
    def n_columns(self) -> int:
        if self.basis:
            return self.basis.n_columns
        return 1 if self.levels is None else len(self.levels)

    def column_names(self) -> list[str]:
        if self.levels is not None:
            return [f"{self.name}[{level}]" for level in self.levels]
        return [self.name] if self.n_columns == 1 else [f"{self.name}{j + 1}" for j in range(self.n_columns)]


class Design(Record):
    """How a raw row becomes a row of the model."""

    family: FamilyName | None = None
    """None for the agents' own objectives."""
    target: str | None = None
    positive: list[str] = []
    """The target's values that are the event."""
    classes: list[str] = []
    """Of a target with several. The first is the reference."""
    exact_target: bool = False
    target_labels: dict[str, str] = omitted_at({}, "By code, the target's value that a bare code stands for.")
    is_proportion: bool = omitted_at(False, "Whether the target is a share of successes, whose trials are the weights.")
    intercept: bool = True
    terms: list[Term] = []
    effects: list[list[int]] | None = None
    """Each is a product of terms, by their positions. None if every term stands alone."""
    offsets: list[Term] = []
    strata: list[str] = []
    group: str | None = omitted_at(None, "The column whose groups have a random intercept.")
    aliased: list[str] = omitted_at([], "The columns that earlier ones make redundant. They are left out.")
    relations: list[dict[str, float]] = omitted_at([], "For each, a combination of columns that the rows cannot see.")
    means: list[float] | None = omitted_at(None, "Of a model without an intercept of its own: the pooled mean row.")
    mean_offset: float = omitted_at(0.0, "That row's offset.")
    indices: tuple[int, int] | None = None
    """The first and last feature index, for LIBSVM files and objectives."""

    @model_validator(mode="after")
    def _effects_are_of_terms(self) -> Self:
        if not all(effect and all(0 <= i < len(self.terms) for i in effect) for effect in self.effects or ()):
            raise ValueError("an effect names a term that is not there")
        if self.aliased and len(self.column_names()) != self.n_columns:
            raise ValueError("an aliased column is not among the design's")
        return self

    @property
    def has_intercept_column(self) -> bool:
        return self.model is not None and self.intercept and not self.model.absorbs_intercept

    @property
    def layout(self) -> ParameterLayout:
        return self.model.layout(self.n_columns, self.classes) if self.model else ParameterLayout(self.n_columns)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def ratio(self) -> str | None:
        """Return what the exponential of a coefficient is called."""
        return find_model(self.family).ratio if self.family else None

    @computed_field  # type: ignore[prop-decorator]
    @property
    def choices(self) -> list[str]:
        """Say what the coefficients are relative to."""
        target = self.target or "label"
        said = []
        if self.positive:
            said.append(f"The event is {target} = {' or '.join(self.positive)}.")
        if self.model and self.model.is_ordered:
            said.append(
                f"The order of {target} is {' < '.join(self.classes)}. A positive coefficient favours the later."
            )
        elif self.classes:
            said.append(f"The reference class is {target} = {self.classes[0]}.")
        contrasted = sorted({position for coding in self.codings() for position, first in coding if first})
        references = [f"{self.terms[i].name} = {(self.terms[i].levels or [''])[0]}" for i in contrasted]
        if references:
            said.append(f"Reference {plural('level', len(references))}: {', '.join(references)}.")
        for term in self.terms:
            facts = term.basis.facts() if term.basis and term.basis.is_learnt else None
            said += [f"{term.name} {facts}."] if facts else []
        if self.group:
            said.append(
                f"Each group of {self.group} has a random intercept, fitted by maximum likelihood and not by REML."
            )
        baseline = self.model.baseline(self.strata) if self.model else None
        return [*said, baseline] if baseline else said

    def numeric_columns(self) -> list[str]:
        """Return the columns of a file that its numeric terms are made from."""
        from abnet.stats.formula.expression import columns_of

        return list(
            dict.fromkeys(name for term in self.terms if term.levels is None for name in columns_of(term.steps))
        )

    def codings(self) -> list[Coding]:
        """Return each effect's coding by R's treatment contrasts.

        A category loses its first level where an earlier effect covers the rest.
        """
        effects = [[i] for i in range(len(self.terms))] if self.effects is None else self.effects
        lacks_constant = not self.intercept
        codings = []
        earlier = list[list[int]]()
        for effect in effects:
            coding = []
            for position in effect:
                is_category = self.terms[position].levels is not None
                is_contrasted = is_category and _is_covered(set(effect) - {position}, earlier)
                if is_category and lacks_constant:
                    is_contrasted = lacks_constant = False
                coding.append((position, int(is_contrasted)))
            codings.append(coding)
            earlier.append(effect)
        return codings

    def sizes(self, coding: Coding) -> list[int]:
        """Return how many columns each term of an effect has."""
        return [self.terms[position].n_columns - first for position, first in coding]

    @property
    def n_columns(self) -> int:
        features = self.indices[1] - self.indices[0] + 1 if self.indices else 0
        of_effects = sum(max(math.prod(self.sizes(coding)), 0) for coding in self.codings())
        return self.has_intercept_column + of_effects + features - len(self.aliased)

    def constant_columns(self) -> range:
        """Return the columns that sum to 1 in every row: the intercept, or the levels that stand for it."""
        if not self.has_intercept_column:
            for coding, columns in zip(self.codings(), self.effect_columns(), strict=True):
                if all(self.terms[position].levels and not dropped for position, dropped in coding):
                    return columns
        return range(self.has_intercept_column)

    def cells(self, coding: Coding) -> list[tuple[str, tuple[int, ...]]]:
        """Return the name of each column of an effect, and its column in each term. The first term varies fastest."""
        parts = [list(enumerate(self.terms[position].column_names()))[first:] for position, first in coding]
        cells = (cell[::-1] for cell in product(*reversed(parts)))
        return [(":".join(name for _, name in cell), tuple(column for column, _ in cell)) for cell in cells]

    def effect_columns(self) -> list[range]:
        """Return where each effect's columns stand in the design matrix."""
        aliased = set(self.aliased)
        sizes = [sum(name not in aliased for name, _ in self.cells(coding)) for coding in self.codings()]
        return [range(*ends) for ends in pairwise(accumulate(sizes, initial=int(self.has_intercept_column)))]

    def columns_by_effect(self) -> dict[str, range]:
        """Return those places under each effect's name, for the effects that have a column left."""
        names = (":".join(self.terms[position].name for position, _ in coding) for coding in self.codings())
        return {name: columns for name, columns in zip(names, self.effect_columns(), strict=True) if columns}

    def all_column_names(self) -> list[str]:
        names = ["intercept"] if self.has_intercept_column else []
        names += [name for coding in self.codings() for name, _ in self.cells(coding)]
        if self.indices:
            names += [f"x{j}" for j in range(self.indices[0], self.indices[1] + 1)]
        return names

    def column_names(self) -> list[str]:
        """Return the names of the design matrix's columns, which lacks those that are aliased."""
        aliased = set(self.aliased)
        return [name for name in self.all_column_names() if name not in aliased]

    def coefficient_names(self) -> list[str]:
        names = self.column_names()
        return self.model.coefficient_names(names, self.classes) if self.model else names

    def ancillary_names(self) -> list[str]:
        return self.model.ancillary_names(self.layout, self.classes) if self.model else []

    def named(self, estimates: Estimates) -> dict[str, dict[str, float] | None]:
        """Return the result's fields for these estimates."""
        names = self.coefficient_names()
        reported = estimates.coefficients[len(estimates.coefficients) - len(names) :]
        ancillary = dict(zip(self.ancillary_names(), estimates.ancillary.tolist(), strict=True))
        return {"coefficients": dict(zip(names, reported.tolist(), strict=True)), "ancillary": ancillary or None}

    def estimates(self, coefficients: Mapping[str, float], ancillary: Mapping[str, float] | None) -> Estimates:
        """Undo `named`, or raise a KeyError with the name that is missing."""
        reported = np.array([coefficients[name] for name in self.coefficient_names()])
        others = np.array([(ancillary or {})[name] for name in self.ancillary_names()])
        return Estimates(np.pad(reported, (self.layout.n_coefficients - len(reported), 0)), others)

    @property
    def model(self) -> "Model | None":
        return find_model(self.family, self.group) if self.family else None


def _is_covered(terms: set[int], effects: list[list[int]]) -> bool:
    return not terms or any(map(terms.issubset, effects))
