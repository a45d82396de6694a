"""The effect of going from one row to another: the difference of their linear predictors, with its interval."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from abnet.base.arrays import Array
from abnet.base.errors import InputError, listed, quoted
from abnet.base.records import Record, as_frame
from abnet.stats.results.chosen_rows import Inputs, Row, Value
from abnet.stats.results.display import Part, as_html, as_text, figure
from abnet.stats.results.distributions import critical_value, two_sided_p
from abnet.stats.results.fields import Cell, ResultFields
from abnet.stats.results.inference import check_has_errors, degrees_of_freedom, variance_of

_POINTS = 61
_MIDDLE_90 = 1.645
"""Nine tenths of a normal column lie within this many standard deviations of its mean."""
_LARGEST_LOG = 709.0
_ORTHOGONAL = 1e-5


class Contrast(Record):
    """One difference, or with `along` or several classes a `table` of them."""

    estimate: float | None = None
    std_error: float | None = None
    lower: float | None = None
    upper: float | None = None
    p_value: float | None = None
    ratio: float | None = Field(None, description="The exponential of the estimate, where the model has a ratio.")
    ratio_lower: float | None = None
    ratio_upper: float | None = None
    ratio_name: str | None = None
    at: Row = Field({}, description="The values that matter, with any that were filled in.")
    versus: Row = {}
    along: str | None = None
    table: list[dict[str, Cell]] | None = None
    warnings: list[str] = []

    @property
    def records(self) -> list[dict[str, Cell]]:
        fields = ("estimate", "std_error", "lower", "upper", "p_value", "ratio", "ratio_lower", "ratio_upper")
        return self.table or [{name: getattr(self, name) for name in fields if self.ratio_name or "ratio" not in name}]

    def to_frame(self) -> Any:
        return as_frame(self.records)

    @property
    def comparison(self) -> str:
        """Say which rows are compared."""
        changed = [name for name in self.versus if self.versus[name] != self.at.get(name)]
        kept = {name: value for name, value in self.at.items() if name not in changed}
        first = _in_words({name: self.at[name] for name in changed if name in self.at})
        words = f"{first} against " if first else "against "
        words += _in_words({name: self.versus[name] for name in changed}) or "the same row"
        return f"{words}, at {_in_words(kept)}" if kept else words

    def _parts(self) -> list[Part]:
        titles = {"value": self.along or "", "class": "class", "estimate": "estimate", "std_error": "std. error"}
        titles |= {"lower": "2.5%", "upper": "97.5%", "p_value": "p-value", "ratio": self.ratio_name or ""}
        titles |= {"ratio_lower": "2.5%", "ratio_upper": "97.5%"}
        shown = [name for name in titles if name in self.records[0]]
        cells = [[figure(row[n], "" if isinstance(row[n], str) else ".4g") for n in shown] for row in self.records]
        heading = f"By {self.along}, {self.comparison}:" if self.along else f"{self.comparison}:"
        return [heading, [[titles[name] for name in shown], *cells]]

    def __str__(self) -> str:
        return as_text(self._parts())

    def _repr_html_(self) -> str:
        return as_html(self._parts())


def _in_words(row: Row) -> str:
    return listed(f"{name} = {value if isinstance(value, str) else f'{value:.6g}'}" for name, value in row.items())


def contrast_of(
    model: ResultFields,
    at: Mapping[str, Any],
    versus: Mapping[str, Any],
    along: str | None = None,
    values: Sequence[Any] | None = None,
) -> Contrast:
    """Compare the row `at` with the row `versus`, once or at each value of the column `along`."""
    design = check_has_errors(model)
    inputs = Inputs(design)
    first = inputs.read(at)
    second = inputs.read(versus)
    along = None if along is None else inputs.named(along)
    changed = _fill_in(model, inputs, first, second, along)
    if values is not None and not (along and len(values)):
        raise InputError("--values is a list for the column of --along.")
    grid = _grid(model, inputs, along, values) if along else [0.0]

    def encoded(row: Row) -> tuple[Array, Array]:
        columns = {name: [value] * len(grid) for name, value in row.items()}
        table = inputs.table({along: grid} | columns if along else columns, len(grid))
        inputs.check_defined(table, inputs.beside(changed))
        return inputs.encode(table)

    x_first, offset_first = encoded(first)
    x_second, offset_second = encoded(second)
    with np.errstate(invalid="ignore"):  # A term that got no values is the same in both rows, even if it is undefined.
        changes = np.nan_to_num(x_first - x_second)
        shifts = np.nan_to_num(offset_first - offset_second)
    contrast = Contrast(at=first, versus=second, along=along, ratio_name=_ratio_name(model))
    records = _estimates(model, _estimable(model, changes, contrast), shifts, contrast.ratio_name is not None)
    if along:
        contrast.table = [{"value": grid[k % len(grid)], **record} for k, record in enumerate(records)]
    elif len(records) > 1:
        contrast.table = records
    else:
        contrast = contrast.model_copy(update={name: value for name, value in records[0].items() if name != "class"})
    return contrast


def _fill_in(model: ResultFields, inputs: Inputs, first: Row, second: Row, along: str | None) -> set[str]:
    """Give both rows every value that matters, and return the columns in which they differ."""
    changed = {name for name, value in second.items() if first.get(name) != value}
    if along and (along in second or not changed):
        given = first | second
        second[along] = given[along] if along in given else _typical(model, inputs, along)
        changed.add(along)
    if not changed:
        raise InputError("The two rows are the same. Give --versus a value that differs from that in --at.")
    matter = inputs.beside(changed)
    for name in inputs.names:
        if name == along or name not in matter:
            first.pop(name, None)
        elif name not in first:
            first[name] = _typical(model, inputs, name)
        if name in first:
            second.setdefault(name, first[name])
        elif name not in changed:
            second.pop(name, None)
    return changed


def _typical(model: ResultFields, inputs: Inputs, name: str) -> Value:
    if name in inputs.categories:
        return (inputs.categories[name].levels or [""])[0]
    summary = (model.column_summaries or {}).get(name)
    if summary is None:
        raise InputError(
            f"The column {quoted(name)} needs a value: it matters to this effect, and the result does not hold its "
            "mean. Give one in --at."
        )
    return summary["mean"]


def _grid(model: ResultFields, inputs: Inputs, name: str, given: Sequence[Any] | None) -> list[Value]:
    """Return the values of a curve: those given, all the levels, or ones that span about nine tenths of the rows."""
    if given is not None:
        return [inputs.value(name, value) for value in given]
    if name in inputs.categories:
        return list(inputs.categories[name].levels or ())
    terms = [term for term in inputs.design.terms if name in inputs.of_term(term)]
    extent = inputs.extent(name)
    summary = (model.column_summaries or {}).get(name)
    if extent:
        low, high = extent
    elif summary:
        low, high = (summary["mean"] + side * _MIDDLE_90 * summary["sd"] for side in (-1, 1))
        if low <= 0 < summary["mean"] and any(len(term.steps) > 1 for term in terms):
            low, high = _as_if_log_normal(summary["mean"], summary["sd"])  # It may have no log below 0.
    else:
        raise InputError(
            f"The column {quoted(name)} needs values, as the result does not hold its range. Give --values."
        )
    grid: list[Value] = np.linspace(low, high, _POINTS).tolist()
    return grid


def _as_if_log_normal(mean: float, sd: float) -> tuple[float, float]:
    spread = math.sqrt(math.log1p((sd / mean) ** 2))
    median = mean * math.exp(-(spread**2) / 2)
    return median * math.exp(-_MIDDLE_90 * spread), median * math.exp(_MIDDLE_90 * spread)


def _ratio_name(model: ResultFields) -> str | None:
    is_logged = any(variable.expression[-1] == "log" for variable in model.fit_settings.parsed.response)
    return (model.design and model.design.ratio) or ("ratio" if is_logged else None)


def _estimable(model: ResultFields, changes: Array, contrast: Contrast) -> Array:
    """Return the changes of the columns that have a coefficient, or refuse a difference that the data cannot tell.

    It can be told if it is orthogonal to every relation among the columns. An earlier result does not hold those.
    """
    design = model.design
    assert design is not None
    names = design.all_column_names()
    is_aliased = np.isin(names, design.aliased)
    is_changed = {name: column.any() for name, column in zip(names, changes.T, strict=True)}
    for relation in design.relations or [{name: 1.0} for name in design.aliased]:
        weights = np.array([relation.get(name, 0.0) for name in names])
        is_told = (abs(changes @ weights) <= _ORTHOGONAL * (abs(changes) @ abs(weights))).all()
        aliased = [name for name in relation if name in design.aliased]
        has_levels = any("[" in name for name in relation)
        # Numbers may be collinear only in the rows that were seen, so no change of an aliased one is trusted.
        if not is_told if has_levels else any(is_changed[name] for name in aliased):
            raise InputError(
                f"The difference rests on {listed(map(quoted, aliased), 4)}, which the fit could not estimate. One of "
                "the rows may lie in a cell without data."
            )
        contrast.warnings += [] if is_told else [_includes_effect_of(aliased)]
    if design.aliased and not design.relations:
        contrast.warnings.append(f"{_includes_effect_of(design.aliased)} Fit again to learn whether this one does.")
    return changes[:, ~is_aliased]


def _includes_effect_of(aliased: list[str]) -> str:
    return (
        f"The fit could not estimate {listed(map(quoted, aliased), 4)}, so the effect of any column that is collinear "
        "with that includes its effect too."
    )


def _estimates(model: ResultFields, changes: Array, shifts: Array, has_ratio: bool) -> list[dict[str, Cell]]:
    """Return a record for each row of changes, and all those again for each further linear predictor."""
    design = model.design
    assert design is not None and model.coefficients is not None
    coefficients = np.array([model.coefficients[name] for name in design.coefficient_names()])
    n_predictors = design.layout.n_linear_predictors
    records = []
    for predictor in range(n_predictors):
        for change, shift in zip(changes, shifts.tolist(), strict=True):
            weights = np.kron(np.eye(n_predictors)[predictor], change)[-len(coefficients) :]
            record = _wald(float(weights @ coefficients) + shift, weights, model, has_ratio)
            records.append({"class": design.classes[predictor + 1], **record} if n_predictors > 1 else record)
    return records


def _wald(estimate: float, weights: Array, model: ResultFields, has_ratio: bool) -> dict[str, Cell]:
    error = math.sqrt(variance_of(model, weights))
    df = degrees_of_freedom(model, weights)
    lower, upper = (estimate + side * critical_value(df) * error for side in (-1, 1))
    record: dict[str, Cell] = {"estimate": estimate, "std_error": error, "lower": lower, "upper": upper}
    record["p_value"] = two_sided_p(estimate / error, df) if error else None
    logs = {"ratio": estimate, "ratio_lower": lower, "ratio_upper": upper} if has_ratio else {}
    return record | {name: math.exp(value) if value < _LARGEST_LOG else None for name, value in logs.items()}
