"""Agreeing on the variables of a table, and on those to skip."""

from collections.abc import Mapping

from abnet.base import limits
from abnet.base.errors import agents_named, quoted
from abnet.base.text import homonyms_among
from abnet.core.rules.profile import ColumnProfile, Profile, Review, by_message
from abnet.stats.design.agreed_terms import agree_term
from abnet.stats.design.design import Term
from abnet.stats.design.pool import Pool
from abnet.stats.formula.tree import Variable
from abnet.stats.settings.analysis import AnalysisSettings


class DescribedTerms(Review):
    """Finds each variable's kind and levels. A fault in a column that the run has not named only skips that column."""

    def __init__(self, profiles: Mapping[str, Profile], settings: AnalysisSettings, by: str | None) -> None:
        super().__init__(profiles)
        self._settings = settings
        homonyms = frozenset[str]().union(*(homonyms_among(profile.offered) for profile in self.profiles.values()))
        used_columns = settings.used_columns().knowing(homonyms)
        self._named = set(map(used_columns.key, used_columns.named))
        self._said: dict[str, dict[str, ColumnProfile]] = {}
        for site, profile in self.profiles.items():
            for column in profile.columns:
                self._said.setdefault(used_columns.key(column.name), {})[site] = column
        self._key = used_columns.key
        self.terms: list[Term] = []
        self.withheld: list[str] = []
        """The variables that some site's rules keep out of a table by site."""
        self.by: Term | None = None
        if self.problems:
            return
        self.by = self._agree(used_columns.key(by), is_needed=True) if by else None
        listed_too = {used_columns.key(variable.name) for variable in used_columns.formula.named}
        for name in self._said:
            term = None if by and name == used_columns.key(by) and name not in listed_too else self._agree(name)
            self.terms += [term] if term else []
        if not (self.terms or self.problems):
            self.problems.append("There is no column to describe. " + " ".join(self.warnings))

    def has_unnamed_levels(self, term: Term) -> bool:
        return any(column.has_unnamed_levels for column in self._said[self._key(term.name)].values())

    def _agree(self, name: str, is_needed: bool = False) -> Term | None:
        columns = dict(self._said[name])
        first = next(iter(columns.values()))
        subject = f"The column {quoted(first.name)}"
        content = next((column.skipped for column in columns.values() if column.skipped), None)
        pool = Pool(self.profiles, self._settings, [], self.warnings)
        term = None if content else agree_term(pool, Variable.of(first.name, first.is_factor), columns)
        if term and term.levels is not None and _is_like_an_id(term, columns, pool.rows):
            content = "an id or free text"
        if content:
            fate = "so it cannot form groups" if is_needed else "so it was skipped"
            (self.problems if is_needed else self.warnings).append(f"{subject} looks like {content}, {fate}.")
            return None
        lacking = [site for site in self.profiles if site not in columns]
        faults = [f"{subject} is missing at {agents_named(lacking)}."] if lacking else []
        faults += by_message({site: [column.unreadable] for site, column in columns.items() if column.unreadable})
        faults += pool.problems
        if faults and name in self._named:
            self.problems += faults
        elif faults:
            self.warnings.append(f"{faults[0]} {subject} was skipped.")
        elif term:
            self._note_withheld(term, columns)
        return None if faults else term

    def _note_withheld(self, term: Term, columns: dict[str, ColumnProfile]) -> None:
        refusals = {
            site: [f"Its rule {column.withheld_by} keeps {quoted(term.name)} out of a table by site."]
            for site, column in columns.items()
            if column.withheld_by
        }
        self.warnings += by_message(refusals)
        self.withheld += [term.name] if refusals else []


def _is_like_an_id(term: Term, columns: dict[str, ColumnProfile], rows: int) -> bool:
    is_declared = any(column.is_declared or column.is_factor for column in columns.values())
    return not is_declared and (not term.levels or len(term.levels) > min(max(8, rows / 2), limits.LEVELS))
