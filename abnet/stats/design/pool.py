"""The sites' profiles side by side, with what is found wrong between them."""

from dataclasses import dataclass
from functools import cached_property

from abnet.base.errors import listed, quoted, suggestion
from abnet.base.text import clean
from abnet.core.rules.profile import Profile
from abnet.stats.data.numbers import label_key
from abnet.stats.design.levels import commonest_spellings, in_declared_order, in_sort_order
from abnet.stats.formula.tree import Variable
from abnet.stats.settings.analysis import AnalysisSettings


@dataclass
class Pool:
    """The profiles of all the sites, and the lists to which problems and warnings are added."""

    profiles: dict[str, Profile]
    settings: AnalysisSettings
    problems: list[str]
    warnings: list[str]

    @cached_property
    def rows(self) -> int:
        return sum(profile.rows for profile in self.profiles.values())

    @property
    def has_rows(self) -> bool:
        return self.rows > 0 and not any(profile.problems for profile in self.profiles.values())

    @cached_property
    def is_one_file(self) -> bool:
        return all(profile.is_block for profile in self.profiles.values())

    def ordered(self, name: str, weighted: list[tuple[str, int]], orders: list[list[str]], exact: bool) -> list[str]:
        """Return the levels in the order that the sites declare, or else sorted.

        `weighted` has each site's spellings with its rows.
        """
        match = clean if exact else label_key
        spelling = commonest_spellings(weighted, match)
        declared = in_declared_order(spelling, orders, match) if orders else None
        if declared is not None:
            return declared
        if orders:
            self.warnings.append(f"The sites do not declare one order for {quoted(name)}, so its levels were sorted.")
        return in_sort_order(spelling.values())

    def _in_given_order(self, variable: Variable, levels: list[str], exact: bool) -> list[str]:
        """Return the levels in the order of `levels =`. R drops the rows of any other, which would be a filter."""
        if variable.levels is None or not self.has_rows:
            return levels
        match = clean if exact else label_key
        position = {match(level): i for i, level in enumerate(variable.levels)}
        others = [quoted(level) for level in levels if match(level) not in position]
        absent = [quoted(level) for level in variable.levels if match(level) not in map(match, levels)]
        if others:
            self.problems.append(f"The column {quoted(variable.name)} has {listed(others)} too. Name all its levels.")
            return levels
        if absent:
            self.warnings.append(
                f"No row that is used has {listed(absent)} in {quoted(variable.name)}, so that is left out."
            )
        return sorted(levels, key=lambda level: position[match(level)])

    def releveled(self, levels: list[str], variable: Variable, exact: bool) -> list[str]:
        """Return the levels in any order that the formula gives, and with its chosen reference first."""
        levels = self._in_given_order(variable, levels, exact)
        reference = variable.reference
        match = clean if exact else label_key
        if reference is None or not self.has_rows:
            return levels
        if isinstance(reference, int):
            chosen = levels[reference - 1 : reference]
        else:
            chosen = [level for level in levels if match(level) == match(reference)]
        if not chosen and isinstance(reference, int):
            self.problems.append(
                f"As in R, a bare ref = {reference} is a position, and {quoted(variable.name)} has only {len(levels)} "
                f'levels. For the level of that name, write ref = "{reference}".'
            )
        elif not chosen:
            advice = suggestion(str(reference), levels)
            self.problems.append(f"The column {quoted(variable.name)} has no level {quoted(str(reference))}. {advice}")
        return chosen + [level for level in levels if level not in chosen]
