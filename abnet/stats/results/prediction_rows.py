"""Reading the rows that a model is to score, and finding those that it cannot."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from abnet.base.errors import DataError, InputError, listed, plural, printable, quoted, suggestion
from abnet.base.sparse import SparseMatrix
from abnet.base.text import homonyms_among, key
from abnet.stats.data.frames import InMemory, as_frame
from abnet.stats.data.source import Source
from abnet.stats.data.table import Column, Request, Table
from abnet.stats.design.design import Design, Term
from abnet.stats.design.encode import term_values
from abnet.stats.design.levels import term_positions
from abnet.stats.formula.expression import columns_of
from abnet.stats.formula.tree import SITE
from abnet.stats.results.fields import ResultFields


def read_rows(source: Source, model: ResultFields, design: Design, request: Request) -> Table:
    """Return the columns that a model needs, in the form in which it was fitted."""
    table = _read(_in_the_fits_form(source, model, design), model, design, request)
    if (table.sparse is None) != (design.indices is None):
        kinds = ("a table", "LIBSVM") if design.indices is None else ("LIBSVM", "a table")
        raise InputError(f"The model was fitted to {kinds[0]}, but {table.label} is {kinds[1]}.")
    _check_homonyms(table, design)
    return table


def _check_homonyms(table: Table, design: Design) -> None:
    """Refuse a file with one column where the model has two, such as t and T."""
    names = [name for term in (*design.terms, *design.offsets) for name in columns_of(term.steps)]
    homonyms = homonyms_among(term.name for term in design.terms if term.expression is None)
    for name in names:
        if key(name) in homonyms and name not in table.names:
            raise InputError(f"{table.label} has no column {quoted(name)}. Case matters here, as it did in the fit.")


def _in_the_fits_form(source: Source, model: ResultFields, design: Design) -> Source:
    """Return a matrix as dense or sparse, whichever the fit's was.

    It has no names to go by, so its width must be right.
    """
    frame = source.content
    if not (isinstance(frame, InMemory) and frame.is_matrix):
        return source
    columns = [(name, values) for name, values in frame.columns if name != "y"]
    width = len(columns) if frame.sparse is None else frame.sparse.shape[1]
    fitted = design.indices[1] - design.indices[0] + 1 if design.indices else len(design.terms)
    fitted += design.target in [f"x{j}" for j in range(1, fitted + 2)]
    if (
        width != fitted
        and model.fit_settings.features is None
        and not model.fit_settings.formula
        and (width > fitted or design.indices)
    ):
        raise InputError(f"The matrix has {width} columns, but the model was fitted to {fitted}.")
    if design.indices is None:
        return source if frame.sparse is None else Source(as_frame(frame.sparse.toarray()), source.label)
    table = source.read(Request())
    if table.sparse is None:
        dense = np.column_stack([table.columns[name].numbers for name, _ in columns])
        table.sparse = SparseMatrix(
            np.full(len(dense), width), np.tile(np.arange(width) + 1, len(dense)), dense.ravel()
        )
    table.sparse.indices = table.sparse.indices + (design.indices[0] - 1)
    return Source(table)


def _read(source: Source, model: ResultFields, design: Design, request: Request) -> Table:
    """Read the columns that the model needs.

    A file with no header gets the names that the fit was given, with or without the target.
    """
    settings = model.fit_settings
    wanted = frozenset(key(name) for term in (*design.terms, *design.offsets) for name in columns_of(term.steps))
    request = replace(
        request,
        wanted=wanted,
        expected=wanted,
        categorical=frozenset(key(term.name) for term in design.terms if term.levels is not None),
        decimal=request.decimal or settings.decimal,
        missing=settings.missing if request.missing is None else request.missing,
    )
    requests = [request]
    names = settings.columns
    if request.columns is None and names:
        without = [name for name in names if key(name) != key(design.target or "")]
        requests = [replace(request, columns=columns) for columns in (names, without)] + requests
    for request in requests[:-1]:
        with suppress(DataError):
            return _read_as_fitted(source, model, request)
    return _read_as_fitted(source, model, requests[-1])


def _read_as_fitted(source: Source, model: ResultFields, request: Request) -> Table:
    """Read the source. If the model's columns leave the decimal mark open, the fit's other columns may settle it."""
    table = source.read(request)
    if any(column.problem for column in table.columns.values()):
        # Format 1 let every column speak.
        wanted = (
            None if model.format == 1 else request.expected | set(map(key, model.fit_settings.used_columns().named))
        )
        return source.read(replace(request, wanted=wanted))
    return table


def unusable_rows(table: Table, term: Term) -> dict[str, list[int]]:
    """Return the rows that this term's columns make unusable, by reason."""
    columns = {quoted(name): _required(table, name) for name in columns_of(term.steps) or [term.name]}
    present = np.logical_and.reduce([column.is_present for column in columns.values()])
    name, column = next(iter(columns.items()))
    if term.levels is None:
        for problem in filter(None, (source.problem for source in columns.values())):
            raise problem
        wrong = np.flatnonzero(present & ~np.isfinite(term_values(table, term.steps)))
        problem_found = f"leaves {printable(term.name)} undefined" if term.expression else "is not a finite number"
    else:
        wrong = np.flatnonzero(present)[term_positions(term, column, present) < 0]
        problem_found = "is a level that the fit never saw"
    reasons: dict[str, list[int]] = defaultdict(list)
    in_general = f"a value in {plural('column', len(columns))} {listed(columns)} {problem_found}"
    for row in wrong.tolist():
        reason = f"{quoted(column.text_at(row))} in column {name} {problem_found}"
        is_shown = len(columns) == 1 and (reason in reasons or len(reasons) < 5)
        reasons[reason if is_shown else in_general].append(row)
    for name, column in columns.items():
        if not column.is_present.all():
            reasons[f"{name} is missing"] = np.flatnonzero(~column.is_present).tolist()
    return reasons


def _required(table: Table, name: str) -> Column:
    if not table.has(name):
        advice = "Add one that holds each row's site." if name == SITE else suggestion(name, table.names)
        raise InputError(f"{table.label} has no column {quoted(name)}. {advice}")
    return table.column(name)
