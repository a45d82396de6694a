"""One table, judged against a fit's settings and its owner's rules, and then encoded for the agreed design."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np

from abnet.base import limits
from abnet.base.arrays import Array, Flags, Indices
from abnet.base.errors import DataError, InputError, quoted
from abnet.core.rules.profile import ColumnProfile, Profile
from abnet.stats.bases import Basis
from abnet.stats.data.libsvm import LABEL
from abnet.stats.data.table import Column
from abnet.stats.design.categories import Categories
from abnet.stats.design.columns import RunColumns
from abnet.stats.design.design import Design, Term
from abnet.stats.design.encode import design_matrix, term_values, total_offset
from abnet.stats.design.losses import warn_of_losses
from abnet.stats.design.response import Response
from abnet.stats.disclosure.effective_rows import effective_rows, rows_behind_effect, rows_behind_features
from abnet.stats.formula.expression import identity
from abnet.stats.formula.tree import SITE, Effect, Variable, variables_of
from abnet.stats.models.sample import Sample
from abnet.stats.settings.fit import Settings


class Inspection:
    """Finds a table's complete rows and describes them. It collects every problem rather than raising the first."""

    def __init__(self, columns: RunColumns, settings: Settings) -> None:
        self.columns = columns
        self.table = columns.table
        self.data_problems = columns.data_problems
        self._settings = settings
        self._gate = columns.gate
        self._used_columns = columns.used_columns
        self._response: Response | None = None
        self._effects: list[Effect] = []
        self._variables: list[Variable] = []
        self._categories: set[Variable] = set()
        """Those of the variables that this site has offered as categories."""
        self._bases: dict[Variable, Basis] = {}
        """Those that the pooled rows have completed."""
        self.used: list[Column] = []
        if self.table.sparse is None:
            self._take_columns()
        else:
            self._take_sparse()
        self.complete = columns.rows_with(self.used)
        self._lost = self.table.rows - int(self.complete.sum()) - len(self.table.summary_rows)
        if self._response:
            self.complete &= self._response.has_trials()
        for row_weights in self._present([self._used_columns.row_weights]):
            self.complete &= term_values(self.table, row_weights.expression) != 0

    def _present(self, variables: Iterable[Variable | None]) -> list[Variable]:
        return [variable for variable in variables if variable and self.columns.has(variable)]

    def _take_sparse(self) -> None:
        settings = self._settings
        label = self.table.label
        names_columns = (
            settings.categorical or settings.formula or self._used_columns.row_weights or self._used_columns.cluster
        )
        names_folds = self._used_columns.folds and self._used_columns.folds.name != SITE
        if names_columns or names_folds or settings.features is not None:
            self.data_problems.refuse(f"{label} is a LIBSVM file or a sparse matrix, so a run cannot name its columns.")
        elif settings.family_model.target == "survival" or not self.table.has(LABEL):
            self.data_problems.refuse(f"{label} has no target that the {settings.family} family can use.")
        else:
            self._response = Response(self.table, (Variable.of(LABEL),), settings)
            self.used = [self.table.column(LABEL)]
        with self.data_problems.collecting():
            self._gate.check_may_lack_names()

    def _take_columns(self) -> None:
        used_columns = self._used_columns
        self.columns.check_named([*self._settings.categorical, *used_columns.named])
        if used_columns.formula.response and all(map(self.columns.has, used_columns.formula.response)):
            self._response = Response(self.table, used_columns.formula.response, self._settings)
        self._effects = used_columns.formula.effects(used_columns.dot(self.columns.offered) if self._response else ())
        self._variables = self._present(variables_of(self._effects))
        self.used = self.columns.behind([*self._present(used_columns.besides_effects), *self._variables])

    def profile(self) -> Profile:
        """Describe the complete rows, or raise a RuleError if they are so few that even their labels say too much."""
        table = self.table
        rows = int(self.complete.sum())
        profile = Profile(kind="table", rows=rows, rows_dropped=table.rows - rows, offered=self.columns.offered)
        if table.sparse is not None:
            profile.kind = "libsvm"
            profile.offered = []
            last = max(table.sparse.shape[1] - 1, 0)
            profile.indices = int(table.sparse.indices.min(initial=1)), int(table.sparse.indices.max(initial=last))
        if table.rows or self._used_columns.groups:
            self._gate.check_rows(rows)
        else:
            self.data_problems.refuse(f"{table.label} has a header but no rows.")
        categories = Categories(self.complete, self._settings.exact_levels, self._gate, self.data_problems)
        profile.columns = [self._describe(variable, categories) for variable in self._variables]
        profile.target = self._response.describe(categories) if self._response else None
        self._check_others(categories)
        if rows and not self.data_problems.problems:
            with self.data_problems.collecting():
                self._gate.check_cells(self._effective_rows(self.complete))
        warn_of_losses(self.data_problems, self.used, self._lost)
        return profile

    def _describe(self, variable: Variable, categories: Categories) -> ColumnProfile:
        profile = ColumnProfile(name=variable.name, is_factor=variable.is_factor, kind="number")
        if not variable.is_bare_column:
            self.data_problems.checked_values(variable, self.complete)
            return profile
        column = self.table.column(variable.name)
        profile.name = column.name
        profile.kind = column.kind
        profile.is_declared = column.is_declared
        if variable.is_factor or column.is_declared or column.kind == "text":
            self._categories.add(variable)
            profile.levels = categories.levels(column, variable.is_factor or column.is_declared)
            if profile.levels:
                profile.order = categories.order(column, profile.levels)
                profile.spellings = categories.spellings(column)
                profile.value_labels = categories.value_labels(column, profile.levels)
        else:
            advice = f"factor({column.name})" if self._settings.formula else f"--categorical {column.name}"
            self.data_problems.check_numbers(column, f" If it is a category, say {advice}.")
        return profile

    def _check_others(self, categories: Categories) -> None:
        """Check the columns that are neither response nor predictor."""
        used_columns = self._used_columns
        for offset in self._present(used_columns.formula.offsets):
            self.data_problems.checked_values(offset, self.complete)
        for row_weights in self._present([used_columns.row_weights]):
            column = self.data_problems.checked_values(row_weights, self.complete)
            self.data_problems.check_cells(column, column.numbers < 0, "is negative, but it is a weight.")
        for group in self._present([used_columns.cluster, used_columns.formula.group, *used_columns.formula.strata]):
            categories.spellings(self.table.column(group.name))
        strata = self._baseline_strata
        cells = self.groups(strata, self.complete)
        if cells is not None and len(cells):
            with self.data_problems.collecting():
                for stratum in strata:
                    self._gate.check_levels(stratum.name, *self.levels(stratum, self.complete))
                self._gate.check_levels(":".join(stratum.name for stratum in strata), [], cells)

    @property
    def _baseline_strata(self) -> list[Variable]:
        """Return the strata that are judged like a category. Matched sets are small by design, and never named."""
        return [] if self._used_columns.has_matched_sets else self._present(self._used_columns.formula.strata)

    def _values(self, variable: Variable, rows: Flags) -> Array:
        return term_values(self.table, variable.expression)[rows]

    def levels(self, variable: Variable, rows: Flags) -> tuple[list[str], Indices]:
        return self.table.column(variable.name).levels(rows, self._settings.exact_levels)

    def _effective_rows(self, rows: Flags) -> Iterator[tuple[str, int]]:
        """Yield the effective rows of each effect, and of all else that scales a row's part of a total."""
        used_columns = self._used_columns
        if self.table.sparse is not None:
            yield "a feature", rows_behind_features(self.table.sparse)
        transformed = [variable for variable in used_columns.formula.response if not variable.is_bare_column]
        lone = [(variable,) for variable in (*used_columns.formula.offsets, *transformed)]
        for effect in (*self._effects, *lone):
            categories = [self.levels(variable, rows)[1] for variable in effect if variable in self._categories]
            numbers = [self._shapes(variable, rows) for variable in effect if variable not in self._categories]
            fewest = min(rows_behind_effect(categories, columns) for columns in product(*numbers))
            yield ":".join(variable.name for variable in effect), fewest
        if used_columns.row_weights:
            yield used_columns.row_weights.name, effective_rows(self._values(used_columns.row_weights, rows))
        # Elsewhere a target of two values or a number is judged on the pooled rows.
        if self._response and (used_columns.names_site or self._settings.family_model.target == "classes"):
            yield self._response.effective_rows(rows)

    def check_combinations(self) -> None:
        """Judge the combinations of all the categories like the cells of an interaction."""
        categories = [variable for variable in self._variables if variable in self._categories]
        cells = self.groups(categories, self.complete)
        if cells is not None and len(cells):
            name = ":".join(variable.name for variable in categories)
            self._gate.check_cells([(name, rows_behind_effect([cells], []))])

    def check_target_as_category(self) -> None:
        """Refuse a target that is a category with a rare class at this site."""
        classes = self._response.classes(self.complete) if self._response else None
        if classes is not None:
            self._gate.check_levels(self._used_columns.formula.response[-1].name, [], classes)

    def _shapes(self, variable: Variable, rows: Flags) -> list[Array]:
        """Return a number's values, and every column that is known so far to be made of them."""
        values = self._values(variable, rows)
        basis = self._bases.get(variable, variable.basis)
        if basis is None or not basis.is_learnt:
            return [values]
        return [values, *basis.columns(values), *basis.narrow_combinations(values)]

    def check_part(self, rows: Flags) -> None:
        """Apply the site's rules to some of the complete rows, as if they were all that it had."""
        if not rows.any():
            return
        self._gate.check_rows(int(rows.sum()))
        if self._gate.least_cell > 1:
            classes = self._used_columns.formula.response if self._settings.family_model.target == "classes" else ()
            categories = [variable for variable in self._variables if variable in self._categories]
            for variable in (*categories, *self._baseline_strata, *self._present(classes)):
                self._gate.check_levels(variable.name, *self.levels(variable, rows))
            self._gate.check_cells(self._effective_rows(rows))

    def row_weights(self, rows: Flags) -> Array:
        """Return what each of some rows counts for: its weight times its trials."""
        weights = (
            self._values(self._used_columns.row_weights, rows)
            if self._used_columns.row_weights
            else np.ones(rows.sum())
        )
        if self._used_columns.formula.form == "cbind":
            return weights * sum(self._values(variable, rows) for variable in self._used_columns.formula.response)
        return weights

    def offer_of(self, term: Term) -> Variable:
        """Return the variable that a term stands for, or refuse a term that this site has not offered in that way."""
        for variable in self._offers.get(identity(term.steps, self.table.homonyms), ()):
            is_same_kind = (variable in self._categories) == (term.levels is not None) or not self.complete.any()
            if is_same_kind and (term.basis.completes(variable.basis) if term.basis else variable.basis is None):
                return variable
        raise InputError(f"It was asked to use the column {quoted(term.name)} as it had not offered it.")

    @cached_property
    def _offers(self) -> dict[tuple[str | float, ...], list[Variable]]:
        offers = defaultdict(list)
        for variable in (*self._variables, *self._used_columns.formula.offsets):
            offers[variable.identity].append(variable)
        return offers

    def values_of(self, term: Term) -> Array:
        """Return a numeric term's value in each complete row, before its basis makes columns of it."""
        return self._values(self.offer_of(term), self.complete)

    def check_design(self, design: Design) -> None:
        """Refuse a design that uses anything but what this site has offered, in the way that it has offered it."""
        offers = {term.name: self.offer_of(term) for term in (*design.terms, *design.offsets)}
        bases = {offers[term.name]: term.basis for term in design.terms if term.basis}
        if bases != self._bases:
            self._bases = bases
            if self.complete.any():
                self._gate.check_cells(self._effective_rows(self.complete))
        effects = {frozenset(variable.identity for variable in effect) for effect in self._effects}
        asked = {
            frozenset(identity(design.terms[i].steps, self.table.homonyms) for i, _ in coding)
            for coding in design.codings()
        }
        group = self._used_columns.formula.group
        if (design.family, design.group) != (self._settings.family, group and group.name) or not asked <= effects:
            raise InputError("It was asked to fit another model than it had agreed to.")
        if design.layout.size > limits.DIMENSION or (design.indices and design.indices[0] < 0):
            raise InputError(f"The design is wider than the limit of {limits.DIMENSION:,} coefficients.")

    def sample(self, design: Design, rows: Flags) -> Sample:
        """Encode some of the complete rows."""
        sample = self.outcomes(design, rows)._replace(x=design_matrix(self.table, design, rows))
        has_products = design.effects or any(term.basis for term in design.terms)
        if has_products and isinstance(sample.x, np.ndarray) and not (abs(sample.x) <= limits.MAGNITUDE).all():
            raise DataError(
                f"An interaction or a power has values beyond the limit of {limits.MAGNITUDE:g}. Rescale its columns."
            )
        return sample

    def outcomes(self, design: Design, rows: Flags) -> Sample:
        """Encode all of some complete rows but their design matrix."""
        self.check_design(design)
        if self._response is None:
            raise InputError("It was asked to fit a model without a response.")
        used_columns = self._used_columns
        sample = Sample(
            np.empty((rows.sum(), 0)),
            layout=design.layout,
            has_intercept_column=design.has_intercept_column,
            offset=total_offset(self.table, design, rows),
            strata=self.groups(used_columns.formula.strata, rows),
            clusters=self.groups([used_columns.cluster] if used_columns.cluster else [], rows),
            groups=self.groups([used_columns.formula.group] if used_columns.formula.group else [], rows),
            **self._response.encode(design, rows),
        )
        is_weighted = used_columns.row_weights or sample.trials is not None
        return sample._replace(row_weights=self.row_weights(rows)) if is_weighted else sample

    def groups(self, variables: Sequence[Variable], rows: Flags) -> Indices | None:
        """Return each row's combination of some columns' labels as a number. The labels stay at the site."""
        if not variables:
            return None
        positions = [self.levels(variable, rows)[1] for variable in variables]
        return positions[0] if len(positions) == 1 else np.unique(positions, axis=1, return_inverse=True)[1].ravel()
