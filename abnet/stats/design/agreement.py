"""Agreeing on one design from the sites' profiles, before round 1."""

from collections import Counter
from collections.abc import Mapping

from abnet.base import limits
from abnet.base.errors import RuleError, agents_named, listed, quoted
from abnet.base.text import homonyms_among, key
from abnet.core.rules.gate import check_size_rule
from abnet.core.rules.profile import ColumnProfile, Profile, Review, by_message
from abnet.stats.data.libsvm import LABEL
from abnet.stats.design.agreed_target import agree_target
from abnet.stats.design.agreed_terms import agree_term
from abnet.stats.design.design import Design, Term
from abnet.stats.design.levels import commonest_spellings
from abnet.stats.design.pool import Pool
from abnet.stats.design.shared_groups import shared_group_warnings
from abnet.stats.formula.tree import Variable, variables_of
from abnet.stats.formula.used_columns import UsedColumns
from abnet.stats.settings.fit import Settings


class Agreement(Review):
    """Works out the one design of a fit, which stands only if there are no `problems`."""

    def __init__(self, profiles: Mapping[str, Profile], settings: Settings, target_needed: bool = True) -> None:
        super().__init__(profiles)
        self.design = Design()
        self._settings = settings

        kinds = {profile.kind: name for name, profile in self.profiles.items()}
        if len(kinds) > 1:
            words = {"table": "a table", "libsvm": "a LIBSVM file", "objective": "its own objective"}
            held = listed(f"agent {name} has {words[kind]}" for kind, name in kinds.items())
            self.problems.append(f"All agents must hold the same kind of data, but {held}.")
        elif "table" in kinds and not settings.parsed.response:
            (self.problems if target_needed else self.warnings).append(
                "Give a --formula, or name the response column with --target."
            )
        elif kinds:
            self._agree_model(sparse="libsvm" in kinds)

    def add_size_refusals(self, pooled_rows: int) -> None:
        """Add the refusals that the sites will give once they are told the design's size."""
        refusals = {}
        for name, profile in self.profiles.items():
            try:
                check_size_rule(profile.max_coefficients_per_row, self.design.layout.size, pooled_rows)
            except RuleError as error:
                refusals[name] = [str(error)]
        self.problems += by_message(refusals)

    def _agree_model(self, sparse: bool) -> None:
        settings = self._settings
        profiles = self.profiles.values()
        used_columns = self._used_columns()
        formula = used_columns.formula
        pool = Pool(self.profiles, settings, self.problems, self.warnings)
        model = settings.family_model
        self.design = design = Design(
            family=settings.family, intercept=formula.intercept or model.absorbs_intercept or model.is_ordered
        )
        design.group = formula.group.name if formula.group else None
        if not pool.rows and not self.problems:
            empty = {column.name for profile in profiles for column in profile.columns if column.kind == "empty"}
            advice = f" Leave out {listed(map(quoted, sorted(empty)))}." if empty else ""
            self.problems.append(f"No site has a row with a value in every column that is used.{advice}")
        if sparse:
            design.indices = (min(p.indices[0] for p in profiles), max(p.indices[1] for p in profiles))
        else:
            names = [variable.name for variable in formula.response]
            design.target = f"cbind({', '.join(names)})" if formula.form == "cbind" else names[-1]
            design.offsets = list(map(Term.of, formula.offsets))
            design.strata = [v.name for v in formula.strata]
            self._check_options(used_columns)
            self._agree_terms(pool, used_columns)
        agree_target(pool, settings, design, Variable.of(LABEL) if sparse else formula.response[-1])
        self.check_model(pool)
        self._check_copies()
        self.warnings += shared_group_warnings(self.profiles)

    def _check_copies(self) -> None:
        holders: dict[int, list[str]] = {}
        for name, profile in self.profiles.items():
            holders.setdefault(profile.copies, []).append(name)
        if len(holders) > 1:
            held = listed(f"{copies} at {agents_named(names)}" for copies, names in holders.items())
            self.problems.append(f"All sites must hold the same number of completed copies, but there are {held}.")

    def _check_options(self, used_columns: UsedColumns) -> None:
        settings = self._settings
        if settings.features is None:
            return
        for name, count in Counter(map(used_columns.key, [*settings.features, settings.target or ""])).items():
            if count > 1:
                self.problems.append(f"{quoted(name)} is named twice among --target and --features.")
        for name in settings.categorical:
            if used_columns.key(name) not in map(used_columns.key, settings.features):
                self.problems.append(f"{quoted(name)} is in --categorical but not in --features.")

    def _used_columns(self) -> UsedColumns:
        """Return the columns in use.

        If one site has homonyms such as t and T, all must spell that name as the run does.
        """
        homonyms = frozenset[str]().union(*(homonyms_among(profile.offered) for profile in self.profiles.values()))
        used_columns = self._settings.used_columns().knowing(homonyms)
        for name in used_columns.named:
            others = [site for site, p in self.profiles.items() if name not in p.offered and not p.problems]
            if key(name) in homonyms and others:
                self.problems.append(
                    f"Some sites have two columns that differ only in case from {quoted(name)}, so its spelling must "
                    f"be exact, which it is not at {agents_named(others)}."
                )
        return used_columns

    def _agree_terms(self, pool: Pool, used_columns: UsedColumns) -> None:
        described = {name: profile for name, profile in self.profiles.items() if profile.target}
        dots = {
            name: {used_columns.key(column): column for column in used_columns.dot(p.offered)}
            for name, p in described.items()
        }
        votes = ((column, described[name].rows) for name, dot in dots.items() for column in dot.values())
        spelling = commonest_spellings(votes, used_columns.key)
        others = dict.fromkeys(column for dot in dots.values() for column in dot)
        for column in [column for column in others if column not in used_columns.taken_away]:
            lacking = [name for name, dot in dots.items() if column not in dot]
            if lacking:
                self.problems.append(
                    f"The column {quoted(spelling[column])} is missing at {agents_named(lacking)}, though agent "
                    f"{next(name for name in dots if name not in lacking)} has it. Name the columns that all sites "
                    "share with --features, or in the formula."
                )
        effects = used_columns.formula.effects([spelling[column] for column in others])
        said: dict[tuple[str, bool], dict[str, ColumnProfile]] = {}
        for name, profile in self.profiles.items():
            for found in profile.columns:
                said.setdefault((used_columns.key(found.name), found.is_factor), {})[name] = found
        position = {variable: i for i, variable in enumerate(variables_of(effects))}
        self.design.terms = [
            agree_term(pool, v, said.get((used_columns.key(v.name), v.is_factor), {})) for v in position
        ]
        if any(len(effect) > 1 for effect in effects):
            self.design.effects = [[position[variable] for variable in effect] for effect in effects]
        for variable in used_columns.formula.response if self._settings.formula else ():
            if (variable,) in effects and used_columns.formula.form == "single":
                self.problems.append(f"{quoted(variable.name)} stands on both sides of the formula.")

    def check_model(self, pool: Pool) -> None:
        """Note what stands in the way of fitting the design."""
        for term in self.design.terms if pool.has_rows and not self._settings.is_penalised else ():
            if term.levels is not None and len(term.levels) == 1:
                self.problems.append(f"The column {quoted(term.name)} is constant. Leave it out.")
        self._check_size()

    def _check_size(self) -> None:
        settings = self._settings
        design = self.design
        sparse = design.indices is not None
        count = design.layout.size
        has = f"The model has {count:,} coefficients"
        pooled_bytes = 8 * design.n_columns * sum(profile.rows for profile in self.profiles.values())
        if count > limits.DIMENSION:
            self.problems.append(f"{has}, over the limit of {limits.DIMENSION:,}.")
        elif count > limits.DENSE_DIMENSION and not settings.family_model.may_be_wide:
            self.problems.append(f"{has}, over the limit of {limits.DENSE_DIMENSION:,} for this kind of model.")
        elif count > limits.DENSE_DIMENSION and not settings.is_penalised and (settings.tol or not sparse):
            self.problems.append(
                f"{has}, over the limit of {limits.DENSE_DIMENSION:,} up to which abnet can tell whether the answer "
                "is unique. Choose fewer columns, or add a penalty with --l1 or --l2."
            )
        elif not sparse and design.n_columns * max(p.rows for p in self.profiles.values()) * 8 > limits.FILE_BYTES:
            self.problems.append(f"{has}, so a site's matrix would be over the limit of 16 GiB.")
        elif not sparse and design.n_columns > limits.COLUMNS and pooled_bytes > limits.EXPANDED_BYTES:
            self.problems.append(
                f"{has}, so its matrix would take {pooled_bytes / 2**30:.1f} GiB, over the limit of "
                f"{limits.EXPANDED_BYTES // 2**30} GiB for over {limits.COLUMNS:,} columns. Choose fewer terms."
            )
        elif not (design.n_columns > settings.family_model.is_ordered or self.problems):
            self.problems.append("The formula leaves no coefficient to fit.")
        else:
            for name, times in Counter(design.coefficient_names()).items():
                if times > 1:
                    self.problems.append(
                        f"Two coefficients would be called {quoted(name)}. Rename or leave out a column."
                    )
