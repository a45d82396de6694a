"""Agreeing on one design from the sites' profiles, before round 1."""

from collections import Counter
from collections.abc import Iterable, Mapping

from abnet.base import limits
from abnet.base.errors import listed, quoted
from abnet.base.text import clean, key
from abnet.data.numbers import label_key, read_number
from abnet.models import find_model
from abnet.study.design import Design, Term
from abnet.study.levels import commonest_spellings, in_declared_order, in_sort_order
from abnet.study.profile import ColumnProfile, Profile
from abnet.study.settings import Settings

_YES = {"yes", "true", "y", "t"}


def _sites(names: Iterable[str]) -> str:
    names = list(names)
    return f"agent{'s' * (len(names) > 1)} {listed(names)}"


def _merged(messages: Mapping[str, list[str]]) -> list[str]:
    """Each distinct message once, with the agents that gave it."""
    agents: dict[str, list[str]] = {}
    for name, texts in messages.items():
        for text in texts:
            agents.setdefault(text, []).append(name)
    return [f"At {_sites(names)}: {text}" for text, names in agents.items()]


class Agreement:
    """The design, which stands only if there are no `problems`."""

    def __init__(self, profiles: Mapping[str, Profile], settings: Settings, target_needed: bool = True) -> None:
        self.problems = _merged({name: profile.problems for name, profile in profiles.items()})
        self.warnings = _merged({name: profile.warnings for name, profile in profiles.items()})
        self.design = Design()
        self._settings = settings
        self._profiles = {name: profile for name, profile in profiles.items() if profile.kind != "unreadable"}
        kinds = {profile.kind: name for name, profile in self._profiles.items()}
        if len(kinds) > 1:
            words = {"table": "a table", "libsvm": "a LIBSVM file", "objective": "its own objective"}
            held = listed(f"agent {name} has {words[kind]}" for kind, name in kinds.items())
            self.problems.append(f"All agents must hold the same kind of data, but {held}.")
        elif "objective" in kinds:
            self._agree_objectives()
        elif "table" in kinds and not settings.target:
            (self.problems if target_needed else self.warnings).append("Name the response column with --target.")
        elif kinds:
            self._agree_model(sparse="libsvm" in kinds)

    def _agree_objectives(self) -> None:
        (first, model), *others = self._profiles.items()
        for name, profile in others:
            if profile.indices != model.indices:
                self.problems.append(
                    f"The objective of agent {name} has dimension {profile.indices[1]}, "
                    f"but that of agent {first} has {model.indices[1]}."
                )
            elif profile.names != model.names:
                self.problems.append(f"Agents {first} and {name} name their coefficients differently.")
        terms = [Term(name=name) for name in model.names or ()]
        self.design = Design(terms=terms, indices=None if terms else model.indices)

    def _agree_model(self, sparse: bool) -> None:
        settings, profiles = self._settings, self._profiles.values()
        self.design = design = Design(family=settings.family, target=None if sparse else settings.target)
        self._rows = sum(profile.rows for profile in profiles)
        self._has_rows = self._rows > 0 and not self.problems
        if not self._rows and not self.problems:
            empty = {column.name for profile in profiles for column in profile.columns if column.kind == "empty"}
            advice = f" Leave out {listed(map(quoted, sorted(empty)))} with --features." if empty else ""
            self.problems.append(f"No site has a row with a value in every column that is used.{advice}")
        if sparse:
            design.indices = (min(p.indices[0] for p in profiles), max(p.indices[1] for p in profiles))
        else:
            design.terms = self._terms()
        if find_model(settings.family).target == "binary":
            design.positive = self._positive()
        elif settings.positive:
            self.problems.append(f"--positive applies to a target of two classes, not to the {settings.family} family.")
        names = design.coefficient_names()
        for name, count in Counter(names).items():
            if count > 1:
                self.problems.append(f"Two coefficients would be called {quoted(name)}. Rename or leave out a column.")
        if len(names) > limits.DENSE_DIMENSION and not (sparse or settings.l2):
            self.problems.append(
                f"The model has {len(names):,} coefficients, over the limit of {limits.DENSE_DIMENSION:,} for a "
                "table without a penalty. Choose fewer --features, or add --l2."
            )
        elif len(names) > limits.DENSE_DIMENSION and not settings.l2 and settings.tol:
            self.problems.append(
                f"With {len(names):,} coefficients abnet cannot tell whether the answer is unique: the limit for "
                f"that is {limits.DENSE_DIMENSION:,}. Add --l2."
            )
        elif not sparse and len(names) * max(p.rows for p in profiles) * 8 > limits.FILE_BYTES:
            self.problems.append(f"With {len(names):,} coefficients a site's matrix would be over the limit of 16 GiB.")

    def _terms(self) -> list[Term]:
        settings = self._settings
        by_key: dict[str, dict[str, ColumnProfile]] = {}
        for name, profile in self._profiles.items():
            for column in profile.columns:
                by_key.setdefault(key(column.name), {})[name] = column
        spelling = commonest_spellings((c.name, p.rows) for p in self._profiles.values() for c in p.columns)
        if settings.features is not None:
            spelling |= {key(name): name.strip() for name in settings.features}
            for name, count in Counter(map(key, [*settings.features, settings.target or ""])).items():
                if count > 1:
                    self.problems.append(f"{quoted(name)} is named twice among --target and --features.")
            for name in settings.categorical:
                if key(name) not in map(key, settings.features):
                    self.problems.append(f"{quoted(name)} is in --categorical but not in --features.")
        described = [name for name, profile in self._profiles.items() if profile.target]
        for column_key, columns in by_key.items():
            if settings.features is None and (lacking := [name for name in described if name not in columns]):
                self.problems.append(
                    f"The column {quoted(spelling[column_key])} is missing at {_sites(lacking)}, though agent "
                    f"{next(iter(columns))} has it. Name the columns that all sites share with --features."
                )
        return [self._term(spelling[column_key], columns) for column_key, columns in by_key.items()]

    def _term(self, name: str, columns: dict[str, ColumnProfile]) -> Term:
        text, number = ([site for site, c in columns.items() if c.kind == kind] for kind in ("text", "number"))
        declared = key(name) in map(key, self._settings.categorical) or any(c.is_declared for c in columns.values())
        plain = [site for site in number if columns[site].levels is None]
        if declared and plain:
            others = [site for site in columns if site not in plain]
            self.problems.append(
                f"The column {quoted(name)} is a category at {_sites(others)} but numeric at "
                f"{_sites(plain)}. If it is a category, say --categorical {name}."
            )
            return Term(name=name)
        # Blocks of one file cannot differ in coding, and a declared category may mix labels such as 2 and 3+.
        if text and number and not (declared and self._same_coding(columns, text, number)):
            self.problems.append(
                f"The column {quoted(name)} is text at {_sites(text)} but numeric at {_sites(number)}. "
                "Code it the same way everywhere."
            )
            return Term(name=name)
        if not text and not declared:
            return Term(name=name)
        weighted = [(level, self._profiles[site].rows) for site, c in columns.items() for level in c.levels or ()]
        # A declared category may tell AA from Aa.
        exact = self._settings.exact_levels or any(
            len(set(map(label_key, c.order or c.levels or ()))) < len(c.order or c.levels or ())
            for c in columns.values()
        )
        levels = self._ordered(name, weighted, [c.order for c in columns.values() if c.order], exact)
        self._compare_levels(name, columns, exact)
        if len(levels) > limits.LEVELS or (not declared and len(levels) > max(8, self._rows / 2)):
            self.problems.append(
                f"The column {quoted(name)} has {len(levels)} levels in {self._rows} rows, so it looks like an id or "
                f"free text (the limit is {limits.LEVELS} levels). Leave it out with --features."
            )
        elif len(levels) == 1 and self._has_rows and not self._settings.l2:
            self.problems.append(f"The column {quoted(name)} is constant. Leave it out with --features.")
        return Term(name=name, levels=levels, exact=exact)

    def _ordered(self, name: str, weighted: list[tuple[str, int]], orders: list[list[str]], exact: bool) -> list[str]:
        match = clean if exact else label_key
        spelling = commonest_spellings(weighted, match)
        if orders and (declared := in_declared_order(spelling, orders, match)) is not None:
            return declared
        if orders:
            self.warnings.append(f"The sites do not declare one order for {quoted(name)}, so its levels were sorted.")
        return in_sort_order(spelling.values())

    def _compare_levels(self, name: str, columns: dict[str, ColumnProfile], exact: bool) -> None:
        """Warn of levels that the sites spell differently, and of sites whose levels have nothing in common."""
        may_show = all(self._profiles[site].shares_values for site in columns)
        spellings: dict[str, set[str]] = {}
        for column in () if exact else columns.values():
            for level, spelling in zip(column.levels or (), column.spellings or column.levels or (), strict=True):
                spellings.setdefault(label_key(level), set()).add(spelling)
        if merged := [" = ".join(map(quoted, sorted(group))) for group in spellings.values() if len(group) > 1]:
            self.warnings.append(
                f"In column {quoted(name)}, the sites' spellings were merged{f': {listed(merged, 5)}' * may_show}. "
                "To keep them apart, say --exact-levels."
            )
        held = {site: set(map(clean if exact else label_key, c.levels)) for site, c in columns.items() if c.levels}
        counts = Counter(level for levels in held.values() for level in levels)
        alone = [site for site, levels in held.items() if all(counts[level] == 1 for level in levels)]
        # A level for each site is how people write the site itself.
        is_site = all(len(levels) == 1 for levels in held.values()) and len(counts) == len(held)
        if len(held) > 1 and alone and not is_site and not self._profiles[alone[0]].is_block:
            shown = (f"{site} ({', '.join(in_sort_order(columns[site].levels or ())[:4])})" for site in alone)
            self.warnings.append(
                f"In column {quoted(name)}, {_sites(shown if may_show else alone)} share{'s' * (len(alone) == 1)} no "
                "level with the others. Check that all sites code it the same way."
            )

    def _same_coding(self, columns: dict[str, ColumnProfile], text: list[str], number: list[str]) -> bool:
        at_text, at_number = (
            {level for site in sites for level in columns[site].levels or ()} for sites in (text, number)
        )
        return bool(at_text & at_number) or self._profiles[text[0]].is_block

    def _positive(self) -> list[str]:
        targets = {name: p.target for name, p in self._profiles.items() if p.target and p.rows}
        if not targets:
            return []
        name = quoted(next(iter(targets.values())).name)
        values = {site: frozenset(map(key, t.values)) for site, t in targets.items() if t.values is not None}
        codings = listed(
            f"{'/'.join(in_sort_order(targets[site].values or ()))} at agent {site}" for site in _first_sites(values)
        )
        blocks = all(profile.is_block for profile in self._profiles.values())
        self.design.exact_target = self._settings.exact_levels or any(
            len(set(map(label_key, t.values or ()))) < len(t.values or ()) for t in targets.values()
        )
        given = set(map(clean if self.design.exact_target else label_key, self._settings.positive))
        if not given:
            orders = [target.order for target in targets.values() if target.order]
            weighted = [(value, 1) for target in targets.values() for value in target.values or ()]
            labels = self._ordered(next(iter(targets.values())).name, weighted, orders, self.design.exact_target)
            if len(labels) > 2:
                self.problems.append(
                    f"The target {name} has {len(labels)} values, but this model needs two: it is coded "
                    f"{codings}. Code it the same way everywhere, or say which values count as 1 with --positive."
                )
            elif len(labels) == 1 and self._has_rows:
                self.problems.append(f"The target {name} has the same value in every row, so there is nothing to fit.")
            return [label for label in labels if key(label) in _YES and not orders][-1:] or labels[-1:]
        if not any(target.has_positive for target in targets.values()):
            self.problems.append(f"No row of the target {name} has a value named in --positive.")
        elif not blocks and len(values) == len(targets) and _codings_conflict(set(values.values()), given):
            self.problems.append(f"The target {name} is coded {codings}. Code it the same way everywhere.")
        elif not blocks and (without := [site for site, target in targets.items() if not target.has_positive]):
            self.warnings.append(f"No row at {_sites(without)} has a value named in --positive.")
        spelling = {label_key(value): value for target in targets.values() for value in target.values or ()}
        return sorted(label if self.design.exact_target else spelling.get(label, label) for label in given)


def _first_sites(values: Mapping[str, frozenset[str]]) -> list[str]:
    """One site for each coding."""
    first: dict[frozenset[str], str] = {}
    for site, held in values.items():
        first.setdefault(held, site)
    return list(first.values())


def _codings_conflict(codings: set[frozenset[str]], positive: set[str]) -> bool:
    """Whether two sites with two classes each code them in ways that --positive cannot reconcile."""
    pairs = [coding for coding in codings if len(coding) == 2]
    for one, other in ((a, b) for a in pairs for b in pairs if a != b):
        shifted = one & other and all(read_number(label, ".") is not None for label in one | other)
        if shifted or (not one & other and not one & positive):
            return True
    return False
