"""Which columns a run uses, and for what."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from abnet.base.text import Homonyms, column_key, key
from abnet.stats.formula.tree import SITE, Formula, Variable, variables_of

PERSON_COLUMNS = (".id", "_mi_id")
"""What mice and Stata call the column that tells whose row it is, in each imputed copy."""


@dataclass(frozen=True)
class UsedColumns:
    """The columns that a run names, by the part that they play."""

    formula: Formula
    row_weights: Variable | None = None
    cluster: Variable | None = None
    folds: Variable | None = None
    imputation: Variable | None = None
    labels: tuple[Variable, ...] = ()
    """Further columns whose cells are labels."""
    has_site_baselines: bool = False
    """Whether each site is a stratum, so that it matters which rows share a site."""
    has_matched_sets: bool = False

    @cached_property
    def _beside_formula(self) -> list[Variable]:
        variables = (self.row_weights, self.cluster, self.folds, self.imputation, self.formula.group, *self.labels)
        return [variable for variable in variables if variable]

    @cached_property
    def besides_effects(self) -> list[Variable]:
        return [*self.formula.response, *self._beside_formula, *self.formula.offsets, *self.formula.strata]

    def dot(self, names: Iterable[str]) -> list[str]:
        """Return those of some columns that `.` stands for."""
        if not self.formula.has_dot:
            return []
        spoken_for = self.keys_of([*self.formula.response, *self._beside_formula]) | {SITE} | self.optional
        return [name for name in names if self.key(name) not in spoken_for]

    @cached_property
    def named(self) -> list[str]:
        """Return the columns that must be there, in the formula's spelling."""
        variables = [*self.besides_effects, *self.formula.named]
        return list({self.key(name): name for variable in variables for name in variable.columns}.values())

    @property
    def optional(self) -> frozenset[str]:
        """Return the keys of the columns that are read if they are there, though they are no part of the model."""
        return frozenset(PERSON_COLUMNS if self.imputation else ())

    @property
    def names_site(self) -> bool:
        """Return whether the run uses `.site`, so that some totals are one site's own."""
        return SITE in map(key, self.named)

    @cached_property
    def taken_away(self) -> frozenset[str]:
        """Return the keys of the columns that are named only to be left out."""
        kept = variables_of(self.formula.effects(self.dot(self.named)))
        return frozenset(map(self.key, self.named)) - self.keys_of([*kept, *self.besides_effects])

    @property
    def factors(self) -> frozenset[str]:
        """Return the keys of the columns that are labels, even if they look like numbers."""
        named = [variable for variable in (*self.formula.named, *self.besides_effects) if variable.is_factor]
        return frozenset(map(self.key, self.formula.categorical)) | self.keys_of(
            [*named, *self.formula.strata, *self.labels]
        )

    def knowing(self, homonyms: Homonyms) -> "UsedColumns":
        """Return the columns as they read on a file with these homonyms."""
        return replace(self, formula=self.formula.knowing(homonyms))

    def key(self, name: str) -> str:
        return column_key(name, self.formula.homonyms)

    def keys_of(self, variables: Iterable[Variable]) -> frozenset[str]:
        return frozenset(self.key(name) for variable in variables for name in variable.columns)

    @property
    def groups(self) -> list[Variable]:
        """Return the columns whose groups must each lie within one site."""
        sets = self.formula.strata if self.has_matched_sets else ()
        return [group for group in (self.cluster, self.formula.group, *sets) if group and key(group.name) != SITE]
