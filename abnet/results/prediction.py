"""Applying a result to raw rows."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from abnet.base.errors import DataError, InputError, listed, quoted, suggestion
from abnet.base.records import Array
from abnet.base.text import key
from abnet.data.source import Source
from abnet.data.table import Request, Table
from abnet.models import find_model
from abnet.results.fields import ResultFields
from abnet.study.design import Design, Term
from abnet.study.encode import design_matrix


class Predictions(NamedTuple):
    values: Array
    """The mean response of each row, or NaN if the row cannot be scored."""
    warnings: list[str]


def predict_rows(model: ResultFields, source: Source, request: Request) -> Predictions:
    design = model.design
    if not model.coefficients or design is None:
        raise InputError(f"The result holds no coefficients: its run ended as {model.status}.")
    if design.family is None:
        raise InputError("The result comes from the agents' own objectives, so it has no rule for predicting.")
    if missing := [name for name in design.coefficient_names() if name not in model.coefficients]:
        raise InputError(f"The result lacks the coefficient {quoted(missing[0])}.")
    table = _read(source, model, design, replace(request, wanted=frozenset(key(term.name) for term in design.terms)))
    if (table.sparse is None) != (design.indices is None):
        kinds = ("a table", "LIBSVM") if design.indices is None else ("LIBSVM", "a table")
        raise InputError(f"The model was fitted to {kinds[0]}, but {table.label} is {kinds[1]}.")
    warnings = list(table.warnings)
    if model.status != "converged":
        warnings.append(f"The model did not converge: its run ended as {model.status}.")
    if table.sparse and design.indices and (table.sparse.indices.clip(*design.indices) != table.sparse.indices).any():
        warnings.append(
            f"Features outside x{design.indices[0]} to x{design.indices[1]} were ignored: the fit had none."
        )
    usable = np.ones(table.rows, bool)
    for term in design.terms:
        for reason, rows in _unusable(table, term).items():
            usable[rows] = False
            warnings.append(_left_empty(table, rows, reason))
    values = np.full(table.rows, np.nan)
    coefficients = np.array([model.coefficients[name] for name in design.coefficient_names()])
    with np.errstate(all="ignore"):
        values[usable] = find_model(design.family).mean(design_matrix(table, design, usable).dot(coefficients))
    if overflowed := np.flatnonzero(usable & ~np.isfinite(values)).tolist():
        values[overflowed] = np.nan
        warnings.append(_left_empty(table, overflowed, "the prediction is too large for a number"))
    return Predictions(values, warnings)


def _left_empty(table: Table, rows: list[int], reason: str) -> str:
    numbers = listed(map(str, table.row_numbers[rows]), 8)
    return f"{table.label}, row{'s' * (len(rows) > 1)} {numbers}: not scored, because {reason}."


def _read(source: Source, model: ResultFields, design: Design, request: Request) -> Table:
    """A file with no header is read with the names that the fit was given, with or without the target."""
    request = replace(request, decimal=request.decimal or model.settings.decimal)
    request = replace(request, landmark=design.terms[0].name if design.terms else None)
    if request.columns is None and (names := model.settings.columns):
        for columns in (names, [name for name in names if key(name) != key(design.target or "")]):
            with suppress(DataError):
                return source.read(replace(request, columns=columns))
    return source.read(request)


def _unusable(table: Table, term: Term) -> dict[str, list[int]]:
    """The rows that this column makes unusable, by reason."""
    if key(term.name) not in table.columns:
        raise InputError(f"{table.label} has no column {quoted(term.name)}. {suggestion(term.name, table.names)}")
    column, name = table.columns[key(term.name)], quoted(term.name)
    present = column.is_number | column.is_text
    if term.levels is None:
        if column.problem:
            raise column.problem
        wrong = np.flatnonzero(present & ~np.isfinite(column.numbers))
        complaint = "is not a finite number"
    else:
        labels, positions = column.levels(present)
        known = set(map(key, term.levels))
        wrong = np.flatnonzero(present)[np.array([key(label) not in known for label in labels], bool)[positions]]
        complaint = "is a level that the fit never saw"
    reasons: dict[str, list[int]] = defaultdict(list)
    for row in wrong.tolist():
        reason = f"{quoted(column.text_at(row))} in column {name} {complaint}"
        reasons[reason if reason in reasons or len(reasons) < 5 else f"a value in column {name} {complaint}"].append(
            row
        )
    if not present.all():
        reasons[f"{name} is missing"] = np.flatnonzero(~present).tolist()
    return reasons
