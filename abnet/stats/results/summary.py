"""A fit's result as the table and sentences that a statistician expects."""

import math
from collections.abc import Collection, Mapping

from abnet.base.errors import printable
from abnet.stats.results.display import Cells, Part, figure
from abnet.stats.results.distributions import ChiSquared
from abnet.stats.results.fields import ResultFields
from abnet.stats.settings.fit import Settings

_MOST_COEFFICIENTS = 200


def coefficient_table(result: ResultFields, names: list[str] | None = None) -> dict[str, dict[str, float | None]]:
    """Return the table's figures by column and coefficient, on the linear scale."""
    names = list(result.coefficients or ()) if names is None else names
    columns: dict[str, Mapping[str, float | None]] = {"estimate": result.coefficients or {}}
    if result.standard_errors and result.statistics and result.p_values and result.intervals:
        columns |= {"std_error": result.standard_errors, "statistic": result.statistics, "p_value": result.p_values}
        columns |= {end: {n: result.intervals[n][i] for n in names} for i, end in enumerate(("lower", "upper"))}
    if result.missing_information:
        columns["missing_information"] = result.missing_information
    return {title: {name: column[name] for name in names} for title, column in columns.items()}


def _exponential(value: float) -> float:
    return math.exp(value) if value < 709 else math.inf


def fit_summary(
    result: ResultFields, settings: Settings, for_a_paper: bool = False, drawn: Collection[str] = ()
) -> list[Part]:
    """Return the coefficients, what they are relative to, and the figures of fit. A lasso's zeros are only counted.

    The coefficients that are `drawn` as curves are left out.
    """
    coefficients = result.coefficients or {}
    names = [name for name, value in coefficients.items() if value or not settings.l1]
    notes = []
    if len(names) > _MOST_COEFFICIENTS:
        notes.append(f"... and {len(names) - _MOST_COEFFICIENTS:,} more; --json or --out gives them all.")
    zeros = len(coefficients) - len(names)
    if zeros:
        notes.append(f"{zeros:,} of the {len(coefficients):,} coefficients {'is' if zeros == 1 else 'are'} zero.")
    if result.l1 is not None:
        notes.append(f"Of {len(result.path or ())} penalties, cross-validation picked --l1 {result.l1:g}.")
    names = [name for name in names if name not in drawn]
    table = (_journal_table if for_a_paper else _coefficients)(result, settings, names[:_MOST_COEFFICIENTS])
    if table:
        table += [[name, "NA", *["-"] * (len(table[0]) - 2)] for name in result.aliased[:_MOST_COEFFICIENTS]]
    ancillary = [[name, figure(value)] for name, value in (result.ancillary or {}).items()]
    joint = {_where_it_holds(result, term): test for term, test in (result.term_tests or {}).items() if test["df"] > 1}
    return [
        table,
        " ".join(notes),
        [["other parameters", "estimate"], *ancillary] if ancillary else [],
        _tests("joint test of", joint, for_a_paper),
        _tests("proportional hazards of", result.proportional_hazards or {}, for_a_paper),
        _choices(result, settings),
        _figures_of_fit(result),
    ]


def _where_it_holds(result: ResultFields, name: str) -> str:
    """Return the name of a term. If interactions hold it, add the values of their other terms at which it is tested."""
    assert result.design is not None
    terms = result.design.terms
    effects = result.design.effects or []
    own = next((set(effect) for effect in effects if ":".join(terms[i].name for i in effect) == name), set())
    others = sorted({position for effect in effects if own and own < set(effect) for position in effect} - own)
    values = [f"{terms[i].name} = {(terms[i].levels or ['0'])[0]}" for i in others]
    return f"{name}, at {', '.join(values)} only" if values else name


def ratio_shown(result: ResultFields, settings: Settings) -> str | None:
    """Return what the exponentials of the coefficients are called, if those are what the run asks to see."""
    return ((result.design and result.design.ratio) or "ratio") if settings.exponentiate else None


def _journal_table(result: ResultFields, settings: Settings, names: list[str]) -> Cells:
    """Return each estimate with its interval in one cell, and its p-value."""
    if not (result.coefficients and result.intervals and result.p_values):
        return _coefficients(result, settings, names)
    ratio = ratio_shown(result, settings)
    rows = [["", f"{ratio or 'estimate'} (95% CI)", "p"]]
    for name in names:
        values = [result.coefficients[name], *result.intervals[name]]
        estimate, lower, upper = map(_exponential, values) if ratio else values
        # The interval's width has two digits, and a ratio at least two decimals.
        width = upper - lower
        form = f".{max(1 - math.floor(math.log10(width)), 2 if ratio else 0)}f" if 1e-7 < width < 1e7 else ".3g"
        rows.append([name, f"{estimate:{form}} ({lower:{form}} to {upper:{form}})", journal_p(result.p_values[name])])
    return rows


def journal_p(p: float | None) -> str:
    return "<0.001" if p is not None and p < 0.001 else figure(p, ".3f")


def _tests(title: str, tests: Mapping[str, ChiSquared], for_a_paper: bool) -> Cells:
    is_f = any("f" in test for test in tests.values())
    rows = [[title, "F" if is_f else "chi-squared", "df", "p" if for_a_paper else "p-value"]]
    for term, test in tests.items():
        statistic = test["f"] if is_f else test["statistic"]
        df = f"{test['df']}, {test['df_residual']}" if is_f else str(test["df"])
        p = test["f_p_value"] if is_f else test["p_value"]
        rows.append([term, f"{statistic:.2f}", df, journal_p(p) if for_a_paper else figure(p, ".3g")])
    return rows if tests else []


def _coefficients(result: ResultFields, settings: Settings, names: list[str]) -> Cells:
    if not names:
        return []
    table = coefficient_table(result, names)
    titles = {"std_error": "std. error", "statistic": str(result.statistic), "p_value": "p-value"}
    titles |= {"estimate": "estimate", "lower": "2.5%", "upper": "97.5%", "missing_information": "missing info."}
    if settings.exponentiate:
        table.pop("std_error", None)  # It has no meaning on this scale.
        titles["estimate"] = ratio_shown(result, settings) or ""
        for column in table.keys() & {"estimate", "lower", "upper"}:
            table[column] = {name: _exponential(value or 0.0) for name, value in table[column].items()}
    forms = {"statistic": ".2f", "p_value": ".3g", "lower": ".4g", "upper": ".4g", "missing_information": ".2f"}
    rows = [[name, *(figure(table[column][name], forms.get(column, ".6g")) for column in table)] for name in names]
    return [["", *(titles[column] for column in table)], *rows]


def _choices(result: ResultFields, settings: Settings) -> str:
    said = list(result.design.choices) if result.coefficients and result.design else []
    if result.imputations:
        said.append(f"The fits of {result.imputations} imputed copies are pooled by Rubin's rules.")
    if result.aliased:
        said.append("NA marks a coefficient that is aliased: the data cannot tell it from earlier ones.")
    if result.standard_errors and settings.cluster:
        clusters = f"{result.clusters or 'the'} clusters of {settings.cluster}"
        said.append(f"Standard errors are robust (HC0), over {clusters}. A cluster must not span sites.")
    elif result.standard_errors and settings.robust:
        said.append("Standard errors are robust (HC0).")
    elif result.robust:
        said.append("Standard errors are robust (HC0), since the weights are not whole numbers.")
    return "\n".join(map(printable, said))


def _figures_of_fit(result: ResultFields) -> str:
    figures = {
        "Log-likelihood": result.log_likelihood,
        "Deviance": result.deviance,
        "Null deviance": result.null_deviance,
        "AIC": result.aic,
        "Mean distance to the optimum": result.residual,
    }
    counts = {"Events": result.events, "Groups": result.groups}
    shown = [f"{name} {count}" for name, count in counts.items() if count is not None]
    shown += [f"{name} {value:.6g}" for name, value in figures.items() if value is not None]
    return "   ".join(shown)
