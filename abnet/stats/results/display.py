"""Tables and sentences for people, as text or as HTML."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from abnet.base.errors import printable
from abnet.stats.results.distributions import ChiSquared
from abnet.stats.results.fields import Cell, ResultFields

Cells = list[list[str]]
"""A table, whose first row is its header."""
Part = Cells | str

_MOST_AGENTS = 16


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return the rows as columns of text, the first flush left and the rest flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    first_width, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ("  ".join([first.ljust(first_width), *map(str.rjust, rest, widths)]) for first, *rest in cells)
    return "\n".join(line.rstrip() for line in lines)


def as_text(parts: Iterable[Part]) -> str:
    blocks = (aligned(part) if isinstance(part, list) else _printable_lines(part) for part in parts if part)
    return "\n\n".join(blocks)


def _printable_lines(text: str) -> str:
    return "\n".join(map(printable, text.split("\n")))


def as_html(parts: Iterable[Part]) -> str:
    return "".join(_html_table(part) if isinstance(part, list) else _paragraph(part) for part in parts if part)


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(map(escape, text.splitlines()))}</p>"


def _html_table(rows: Cells) -> str:
    def line(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", cells) for cells in rows[1:])
    return f"<table><thead>{line('th', rows[0])}</thead><tbody>{body}</tbody></table>"


def figure(value: Any, form: str = ".6g") -> str:
    return "-" if value is None else format(value, form)


def in_words(test: ChiSquared) -> str:
    return f"chi-squared {test['statistic']:.2f} on {test['df']} df, p = {test['p_value']:.3g}"


def records_table(records: Sequence[Mapping[str, Cell]], form: str = ".6g") -> Cells:
    """Return records with the same keys as a table."""
    rows = [[figure(cell, form if isinstance(cell, float) else "") for cell in record.values()] for record in records]
    return [[name.replace("_", " ") for name in records[0]], *rows] if records else []


def rows_table(result: ResultFields, most_agents: int = _MOST_AGENTS) -> Cells:
    """Return the rows that each site has used and dropped, or only their totals if the sites are many."""
    if result.rows is None:
        return []
    rows = [["agent", "rows used", "dropped"]]
    if len(result.agents) <= most_agents:
        rows += [[agent.name, str(agent.rows), str(agent.rows_dropped)] for agent in result.agents]
    dropped = sum(agent.rows_dropped or 0 for agent in result.agents)
    return [*rows, [f"all {len(result.agents)}", str(result.rows), str(dropped)]]
