"""Applying a result to raw rows."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from abnet.base.arrays import Array, Flags
from abnet.base.errors import InputError, listed, plural, quoted
from abnet.stats import find_model
from abnet.stats.data.source import Source
from abnet.stats.data.table import Request, Table
from abnet.stats.design.design import Design
from abnet.stats.design.encode import design_matrix, total_offset
from abnet.stats.parameters import Estimates
from abnet.stats.results.fields import ResultFields
from abnet.stats.results.prediction_rows import read_rows, unusable_rows
from abnet.stats.settings.analysis import FileOptions

_SMALLEST = float(np.finfo(np.float64).tiny)


class PredictOptions(FileOptions):
    """How to read the rows, and what to predict for them."""

    type: Literal["response", "link", "centred"] = "response"
    time: float | None = Field(None, gt=0)
    """Predict the chance of no event by this time."""

    @property
    def request(self) -> Request:
        return Request(**self.model_dump(include=set(FileOptions.model_fields)))


def fitted_design(model: ResultFields) -> Design:
    """Return the design of a result, or raise an error if the result cannot predict."""
    design = model.design
    if not model.coefficients or design is None:
        raise InputError(f"The result holds no coefficients: its run ended as {model.status}.")
    if design.family is None:
        raise InputError("The result comes from the agents' own objectives, so it has no rule for predicting.")
    known = model.coefficients | (model.ancillary or {})
    missing = [name for name in (*design.coefficient_names(), *design.ancillary_names()) if name not in known]
    if missing:
        raise InputError(f"The result lacks the coefficient {quoted(missing[0])}.")
    return design


def coefficient_vector(model: ResultFields) -> Array:
    return _estimates(model).coefficients


def _estimates(model: ResultFields) -> Estimates:
    return fitted_design(model).estimates(model.coefficients or {}, model.ancillary)


def linear_predictors(table: Table, design: Design, coefficients: Array, rows: Flags) -> Array:
    """Return each linear predictor of some rows, one to a row of the array."""
    matrix = design_matrix(table, design, rows)
    offset = total_offset(table, design, rows)
    z = np.array([matrix.dot(part) for part in design.layout.coefficients(coefficients)])
    return z if offset is None else z + offset


class Predictions(NamedTuple):
    names: list[str]
    values: Array
    """One for each row, or a column for each class. NaN if the row cannot be scored."""
    warnings: list[str]


def predict_rows(model: ResultFields, source: Source, options: PredictOptions) -> Predictions:
    """Score each row of a source with a fitted model, and say why any row cannot be scored."""
    design = fitted_design(model)
    table = read_rows(source, model, design, options.request)
    warnings = [*map(str, table.warnings), *_doubts(model, design, table)]
    usable = np.ones(table.rows, bool)
    for term in (*design.terms, *design.offsets):
        for reason, rows in unusable_rows(table, term).items():
            usable[rows] = False
            warnings.append(_not_scored(table, table.row_numbers[rows].tolist(), reason))
    with np.errstate(all="ignore"):
        z = linear_predictors(table, design, coefficient_vector(model), usable)
        names, predicted = _on_scale(model, design, z, options)
    values = np.full((table.rows, len(names)), np.nan)
    values[usable] = np.atleast_2d(predicted).T
    advice = "--type centred" if design.means is not None and options.type == "response" else "--type link"
    overflowed = usable & ~np.isfinite(values).all(axis=1)
    if overflowed.any():
        values[overflowed] = np.nan
        reason = f"the prediction is too large for a number. Try {advice}"
        warnings.append(_not_scored(table, table.row_numbers[overflowed].tolist(), reason))
    underflowed = (abs(values) < _SMALLEST).any(axis=1)
    if underflowed.any() and options.type != "link" and not find_model(design.family or "").is_quadratic:
        place = _place(table, table.row_numbers[underflowed].tolist())
        warnings.append(f"{place}: the prediction is too small for a number, and underflows to 0. Try {advice}.")
    if table.empty_rows:
        values = np.insert(values, np.searchsorted(table.row_numbers, table.empty_rows), np.nan, axis=0)
        warnings.append(_not_scored(table, table.empty_rows, "every cell is empty"))
    return Predictions(names, values[:, 0] if predicted.ndim == 1 else values, warnings)


def _doubts(model: ResultFields, design: Design, table: Table) -> Iterator[str]:
    if model.status != "converged":
        yield f"The model did not converge: its run ended as {model.status}."
    if design.aliased:
        yield (
            f"The fit could not estimate {listed(map(quoted, design.aliased), 4)}, which counts as 0. That may mislead "
            "for a row unlike those that were fitted."
        )
    if table.sparse and design.indices and (table.sparse.indices.clip(*design.indices) != table.sparse.indices).any():
        yield f"Features outside x{design.indices[0]} to x{design.indices[1]} were ignored: the fit had none."


def _on_scale(model: ResultFields, design: Design, z: Array, options: PredictOptions) -> tuple[list[str], Array]:
    """Return the predictions of the type that is asked for, with a name for each row of them."""
    assert design.model is not None
    ancillary = _estimates(model).ancillary
    if options.time is not None:
        if options.type != "response":
            raise InputError(f"--time predicts survival, so it does not go with --type {options.type}.")
        return ["survival"], design.model.survival(z[0], ancillary, options.time)
    if options.type == "link":
        return (design.classes[1:], z) if len(z) > 1 else (["prediction"], z[0])
    if options.type == "centred":
        if not design.model.absorbs_intercept:
            raise InputError(f"--type centred is for a relative risk, which the {design.family} family does not give.")
        if design.means is None:
            raise InputError("This result is from an earlier abnet, and lacks the mean row. Fit it again.")
        z = z - coefficient_vector(model) @ design.means - design.mean_offset
    return design.classes or ["prediction"], design.model.predicted(z, ancillary)


def _place(table: Table, rows: list[int]) -> str:
    return f"{table.label}, {plural('row', len(rows))} {listed(map(str, rows), 8)}"


def _not_scored(table: Table, rows: list[int], reason: str) -> str:
    return f"{_place(table, rows)}: not scored, because {reason}."
