"""A result as text for people."""

from collections.abc import Sequence

from abnet.base.errors import printable
from abnet.results.fields import ResultFields

_MOST_COEFFICIENTS = 200
_MOST_AGENTS = 16


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first flush left, the rest flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *(cell.rjust(w) for cell, w in zip(row[1:], widths[1:], strict=True))])
        for row in cells
    )


def summary(result: ResultFields) -> str:
    parts = [
        _coefficients(result),
        _choices(result),
        _fit(result),
        _sites(result),
        "\n".join(map(printable, result.message.split("\n"))),
    ]
    return "\n\n".join(filter(None, parts))


def _figure(value: float | None, form: str = ".6g") -> str:
    return "-" if value is None else format(value, form)


def _coefficients(result: ResultFields) -> str:
    if not result.coefficients:
        return ""
    rows = [["", "estimate"]]
    rows += [[name, _figure(value)] for name, value in list(result.coefficients.items())[:_MOST_COEFFICIENTS]]
    if result.standard_errors and result.statistics and result.p_values and result.intervals:
        rows[0] += ["std. error", str(result.statistic), "p-value", "2.5%", "97.5%"]
        for row in rows[1:]:
            name = row[0]
            row += [_figure(result.standard_errors[name]), _figure(result.statistics[name], ".2f")]
            row += [_figure(result.p_values[name], ".3g"), *(_figure(end, ".4g") for end in result.intervals[name])]
    hidden = len(result.coefficients) - _MOST_COEFFICIENTS
    return aligned(rows) + (f"\n... and {hidden:,} more; --json or --out gives them all." if hidden > 0 else "")


def _choices(result: ResultFields) -> str:
    return "\n".join(map(printable, result.design.choices)) if result.coefficients and result.design else ""


def _fit(result: ResultFields) -> str:
    figures = {
        "Deviance": result.deviance,
        "Null deviance": result.null_deviance,
        "AIC": result.aic,
        "Mean distance to the optimum": result.residual,
    }
    return "   ".join(f"{name} {value:.6g}" for name, value in figures.items() if value is not None)


def _sites(result: ResultFields) -> str:
    if result.rows is None:
        return ""
    rows = [["agent", "rows used", "dropped"]]
    if len(result.agents) <= _MOST_AGENTS:
        rows += [[agent.name, str(agent.rows), str(agent.rows_dropped)] for agent in result.agents]
    dropped = sum(agent.rows_dropped or 0 for agent in result.agents)
    return aligned([*rows, [f"all {len(result.agents)}", str(result.rows), str(dropped)]])
