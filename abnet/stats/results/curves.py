"""The effect of a spline or a polynomial along its column. Its coefficients mean nothing one by one."""

import math
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

from abnet.base.errors import InputError
from abnet.stats.design.design import Term
from abnet.stats.formula.expression import of_column
from abnet.stats.results.chosen_rows import Inputs
from abnet.stats.results.contrast import Contrast, contrast_of
from abnet.stats.results.fields import ResultFields

_MOST_LINES = 7
"""Of a curve that differs between the levels of some categories."""


class Curve(NamedTuple):
    """One term's effect, with a line for each combination of the categories that it interacts with."""

    term: Term
    lines: dict[str, Contrast]
    coefficients: set[str]
    """The names of those that it stands for."""


def curves_of_fit(result: ResultFields) -> list[Curve]:
    """Return a curve for each spline and polynomial of a fit with standard errors."""
    curves = []
    for position, term in enumerate(result.design.terms if result.design and result.covariance else ()):
        if term.basis and term.n_columns > 1:
            with suppress(InputError):  # An earlier result may lack a mean. Its coefficients then stay in the table.
                curves.append(_curve(result, position))
    return curves


def _curve(result: ResultFields, position: int) -> Curve:
    design = result.design
    assert design is not None and design.model is not None
    term = design.terms[position]
    effects = [coding for coding in design.codings() if position in dict(coding)]
    columns = [name for coding in effects for name, _ in design.cells(coding)]
    column, *others = Inputs(design).of_term(term)
    if others or (len(term.steps) > 1 and not (result.column_summaries or {}).get(column)):
        column = term.name.partition("(")[2].rpartition(",")[0]  # It is drawn by the value that it is made from.
        terms = [t.model_copy(update={"expression": list(of_column(column))}) if t is term else t for t in design.terms]
        result = result.model_copy(update={"design": design.model_copy(update={"terms": terms})})
    assert result.design is not None
    inputs = Inputs(result.design)
    categories = {name: own.levels or [] for name, own in inputs.categories.items() if name in inputs.beside({column})}
    extent = term.basis.extent if term.basis and column not in (result.column_summaries or {}) else None
    versus = {column: sum(extent) / 2} if extent else {}
    lines = {}
    for levels in islice(product(*categories.values()), _MOST_LINES):
        at = dict(zip(categories, levels, strict=True))
        lines[", ".join(f"{name} = {level}" for name, level in at.items())] = contrast_of(result, at, versus, column)
    is_whole = len(lines) == math.prod(map(len, categories.values()))
    return Curve(term, lines, set(design.model.coefficient_names(columns, design.classes)) if is_whole else set())


def drawn_as_curves(result: ResultFields) -> set[str]:
    return {name for curve in curves_of_fit(result) for name in curve.coefficients}
