"""A study's report, as one HTML file that needs nothing from anywhere else."""

import json
import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from html import escape
from pathlib import Path

import numpy as np
import tomli_w

from abnet.base import __version__
from abnet.base.errors import listed
from abnet.stats import find_analysis
from abnet.stats.fitting.run import COMPLETED
from abnet.stats.results.display import as_html
from abnet.stats.results.figures import Figure
from abnet.stats.results.result import Result
from abnet.stats.study.study_file import Study

_HERE = Path(__file__).parent
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"
"""Whatever the page holds, a browser then fetches nothing for it."""


def report_page(study: Study, results: Mapping[str, Result], where: str) -> str:
    """Return the page. Every text in it is escaped, since names and levels come from users' files."""
    figures: list[Figure] = []
    sections = [_section(number, name, results.get(name), figures) for number, name in enumerate(study.analyses, 1)]
    title = escape(study.title)
    return (
        f'<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">\n<title>{title}</title>\n'
        f"<style>\n{(_HERE / 'report.css').read_text()}</style>\n</head>\n<body>\n<h1>{title}</h1>\n"
        + "\n".join([_overview(study, results), *sections, _how_to_repeat(study, results, where), _drawing(figures)])
        + "\n</body>\n</html>\n"
    )


def _overview(study: Study, results: Mapping[str, Result]) -> str:
    """Return each analysis's outcome, and the rows that it used at each site."""
    outcomes = [["analysis", "kind", "status", "warnings"]]
    for name, settings in study.analyses.items():
        result = results.get(name)
        status = result.status.replace("_", " ") if result else "not run"
        outcomes.append([name, settings.analysis, status, str(len(result.warnings)) if result else "-"])
    counted = {name: result for name, result in results.items() if result.rows is not None}
    # Most analyses of a study use the same rows, and those share a line.
    analyses: dict[tuple[str, str], list[str]] = {}
    for name, result in counted.items():
        by_site = ", ".join(f"{agent.name}:\xa0{_used(agent.rows, agent.rows_dropped)}" for agent in result.agents)
        in_all = _used(result.rows, sum(agent.rows_dropped or 0 for agent in result.agents))
        analyses.setdefault((by_site, in_all), []).append(name)
    rows = [["analyses", "by site", "all"], *([", ".join(names), *counts] for counts, names in analyses.items())]
    used = "<h2>Rows used at each site</h2>" + as_html([rows, "Rows that were dropped are in brackets."])
    return f"<section>{as_html([outcomes])}{used if counted else ''}</section>"


def _used(rows: int | None, dropped: int | None) -> str:
    return f"{rows} ({dropped})" if dropped else str(rows)


def _section(number: int, name: str, result: Result | None, figures: list[Figure]) -> str:
    """Return one analysis's part of the page, and add its figures to those that will be drawn."""
    parts = [f"<h2>{number}. {escape(name)}</h2>"]
    if result is None:
        return f'<section>{parts[0]}<p class="failure">The study was stopped before this analysis ended.</p></section>'
    analysis = find_analysis(result.settings.analysis)
    formula = getattr(result.settings, "formula", None)
    parts.append(f"<p><code>{escape(formula)}</code></p>" if formula else "")
    if not result.succeeded:
        status = result.status.replace("_", " ")
        parts.append(f'<div class="failure">{as_html([f"This analysis ended as {status}.", result.message])}</div>')
    parts += [f'<p class="warning">Warning: {escape(warning)}</p>' for warning in result.warnings]
    ending = result.message if result.succeeded and result.message != COMPLETED else ""
    parts.append(as_html([*analysis.for_a_paper(result, result.settings), ending]))
    for figure in analysis.figures(result, result.settings):
        figures.append(figure)
        caption = f"<figcaption>Figure {len(figures)}. {escape(figure.caption)}</figcaption>"
        parts.append(f'<figure><div class="plot"></div>{caption}</figure>')
    return f"<section>{''.join(parts)}</section>"


def _how_to_repeat(study: Study, results: Mapping[str, Result], where: str) -> str:
    versions = f"abnet {__version__}, Python {platform.python_version()} and NumPy {np.__version__}"
    facts = [f"Run on {where}.", f"Written on {datetime.now(UTC):%Y-%m-%d at %H:%M} UTC with {versions}."]
    runs = [f"{name} is run {result.id}" for name, result in results.items() if result.operator]
    facts += [f"On that network, {listed(runs, len(runs))}."] if runs else []
    analyses = {
        name: {
            "analysis": settings.analysis,
            "algorithm": settings.algorithm,
            "tol": settings.tol,
            "seed": settings.seed,
        }
        | settings.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
        for name, settings in study.analyses.items()
    }
    text = tomli_w.dumps({"title": study.title, "analyses": analyses})
    return f"<section><h2>To repeat this study</h2>{as_html([' '.join(facts)])}<pre>{escape(text)}</pre></section>"


def _drawing(figures: list[Figure]) -> str:
    """Return the scripts that draw the figures. No text in their data can close the script."""
    if not figures:
        return ""
    from plotly.offline import get_plotlyjs

    data = json.dumps([[figure.data, figure.layout] for figure in figures]).replace("<", "\\u003c")
    return (
        f"<script>{get_plotlyjs()}</script>\n<script>\nconst places = document.querySelectorAll('.plot');\n"
        f"{data}.forEach(([data, layout], i) => Plotly.newPlot(places[i], data, layout, "
        f"{{staticPlot: true}}));\n</script>"
    )
