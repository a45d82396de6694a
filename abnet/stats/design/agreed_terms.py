"""One term, from what each site says of its column."""

from collections import Counter

from abnet.base import limits
from abnet.base.errors import agents_named, listed, quoted
from abnet.base.text import clean
from abnet.core.rules.profile import ColumnProfile
from abnet.stats.data.numbers import label_key
from abnet.stats.design.design import Term
from abnet.stats.design.levels import collide, in_sort_order
from abnet.stats.design.pool import Pool
from abnet.stats.design.value_labels import join_columns
from abnet.stats.formula.tree import SITE, Variable


def agree_term(pool: Pool, variable: Variable, columns: dict[str, ColumnProfile]) -> Term:
    """Return a variable as a number or as a category with all the sites' levels, and note where the sites disagree."""
    name = variable.name
    if not variable.is_bare_column:
        return Term.of(variable)
    value_labels = join_columns(name, columns, pool.problems)
    text, number = ([site for site, c in columns.items() if c.kind == kind] for kind in ("text", "number"))
    declared = variable.is_factor or any(c.is_declared for c in columns.values())
    plain = [site for site in number if columns[site].levels is None]
    if declared and plain:
        others = [site for site in columns if site not in plain]
        pool.problems.append(
            f"The column {quoted(name)} is a category at {agents_named(others)} but numeric at "
            f"{agents_named(plain)}. If it is a category, name it in factor() or --categorical."
        )
        return Term(name=name)
    # Blocks of one file cannot differ in coding, and a declared category may mix labels such as 2 and 3+.
    if text and number and not (declared and _same_coding(pool, columns, text, number)):
        pool.problems.append(
            f"The column {quoted(name)} is text at {agents_named(text)} but numeric at {agents_named(number)}. "
            "Code it the same way everywhere."
        )
        return Term(name=name)
    if not text and not declared:
        return Term(name=name)
    weighted = [(level, pool.profiles[site].rows) for site, c in columns.items() for level in c.levels or ()]
    # A declared category may tell AA from Aa.
    exact = pool.settings.exact_levels or any(collide(c.order or c.levels) for c in columns.values())
    orders = [c.order for c in columns.values() if c.order and not variable.levels]
    levels = pool.ordered(name, weighted, orders, exact)
    if name != SITE:
        _compare_levels(pool, name, columns, exact)
    if (len(levels) > limits.LEVELS and name != SITE) or (not declared and len(levels) > max(8, pool.rows / 2)):
        pool.problems.append(
            f"The column {quoted(name)} has {len(levels)} levels in {pool.rows} rows, so it looks like an id or "
            f"free text (the limit is {limits.LEVELS} levels). Leave it out."
        )
    return Term(name=name, levels=pool.releveled(levels, variable, exact), exact=exact, value_labels=value_labels)


def _compare_levels(pool: Pool, name: str, columns: dict[str, ColumnProfile], exact: bool) -> None:
    """Warn of levels that the sites spell differently, and of sites whose levels have nothing in common."""
    may_show = all(pool.profiles[site].shares_values for site in columns)
    spellings: dict[str, set[str]] = {}
    for column in () if exact else columns.values():
        for level, spelling in zip(column.levels or (), column.spellings or column.levels or (), strict=True):
            spellings.setdefault(label_key(level), set()).add(spelling)
    merged = [" = ".join(map(quoted, sorted(group))) for group in spellings.values() if len(group) > 1]
    if merged:
        examples = f": {listed(merged, 5)}" if may_show else ""
        pool.warnings.append(
            f"In column {quoted(name)}, the sites' spellings were merged{examples}. "
            "To keep them apart, say --exact-levels."
        )
    held = {site: set(map(clean if exact else label_key, c.levels)) for site, c in columns.items() if c.levels}
    counts = Counter(level for levels in held.values() for level in levels)
    alone = [site for site, levels in held.items() if all(counts[level] == 1 for level in levels)]
    # A level for each site is how people write the site itself.
    is_site = all(len(levels) == 1 for levels in held.values()) and len(counts) == len(held)
    if len(held) > 1 and alone and not is_site and not pool.profiles[alone[0]].is_block:
        shown = (f"{site} ({', '.join(in_sort_order(columns[site].levels or ())[:4])})" for site in alone)
        verb = "shares" if len(alone) == 1 else "share"
        pool.warnings.append(
            f"In column {quoted(name)}, {agents_named(shown if may_show else alone)} {verb} no "
            "level with the others. Check that all sites code it the same way."
        )


def _same_coding(pool: Pool, columns: dict[str, ColumnProfile], text: list[str], number: list[str]) -> bool:
    at_text, at_number = ({level for site in sites for level in columns[site].levels or ()} for sites in (text, number))
    return bool(at_text & at_number) or pool.profiles[text[0]].is_block
