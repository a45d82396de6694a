"""Tables in memory: data frames, Arrow tables, arrays and sparse matrices. A declared type is the truth."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from abnet.base import limits
from abnet.base.arrays import Indices
from abnet.base.errors import DataError, InputError, quoted
from abnet.base.sparse import SparseMatrix
from abnet.stats.data.builder import TableBuilder
from abnet.stats.data.cells import ColumnBuilder, cell_text
from abnet.stats.data.header import name_or_blank
from abnet.stats.data.libsvm import LABEL
from abnet.stats.data.numbers import widened
from abnet.stats.data.table import LAST_ROWS, Request, Table


class InMemory(NamedTuple):
    """The columns of a frame or an array, before any is read."""

    columns: list[tuple[str, Any]]
    sparse: Any = None
    """A SciPy matrix of features, beside a column of labels at most."""
    is_matrix: bool = False
    """Whether the columns had no names of their own."""
    orders_categories: bool = False
    """Whether it is from a program that keeps a category's order in an Arrow dictionary, ordered or not."""


class CodedTexts(NamedTuple):
    """A column of plain text that is stored as its distinct texts and each row's position among them, or -1."""

    texts: list[str]
    positions: Indices

    @classmethod
    def of(cls, dictionary_array: Any) -> "CodedTexts":
        whole = dictionary_array.unify_dictionaries().combine_chunks()
        texts = list(map(cell_text, whole.dictionary.to_pylist()))
        return cls(texts, whole.indices.fill_null(-1).to_numpy())


def as_frame(data: Any) -> InMemory:
    """Take the columns of a data frame, a mapping, a matrix X, or a pair (X, y) whose target is then called y."""
    if isinstance(data, tuple) and len(data) == 2:
        features = as_frame(data[0])
        if "y" in dict(features.columns):
            raise InputError('In a pair (X, y), X must not have a column called "y".')
        return features._replace(columns=[*features.columns, ("y", _one_column(data[1]))])
    if hasattr(data, "tocsr"):
        return InMemory([], data.tocsr(), is_matrix=True)
    if isinstance(data, Mapping) or (hasattr(data, "iloc") and data.ndim == 2):
        return InMemory([(str(name), values) for name, values in data.items()])
    if hasattr(data, "column_names") and hasattr(data, "schema"):
        return arrow_frame(data)
    if hasattr(data, "collect_schema"):
        return InMemory([(series.name, series) for series in data.lazy().collect().get_columns()])
    names = getattr(getattr(data, "dtype", None), "names", None)
    if names:
        return InMemory([(name, data[name]) for name in names])
    if hasattr(data, "columns"):
        return InMemory([(str(name), data[name]) for name in data.columns])
    try:
        is_typed = isinstance(data, np.ndarray) and data.dtype.kind in "fiu" and not np.ma.is_masked(data)
        is_narrow = getattr(data, "dtype", None) == np.float32
        matrix = data if is_typed else np.ma.asarray(data, np.float32 if is_narrow else np.float64).filled(np.nan)
    except (TypeError, ValueError):
        matrix = np.empty(())
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"A site is a path, a data frame, a pair (X, y) of arrays or an objective, not a {type(data).__name__}."
        )
    columns = np.atleast_2d(np.asarray(matrix).T)
    return InMemory([(f"x{j}", values) for j, values in enumerate(columns, 1)], is_matrix=True)


def arrow_frame(table: Any) -> InMemory:
    """Take the columns of an Arrow table.

    Parquet keeps a dictionary only for text, so the other categories are found in the notes that pandas leaves beside
    the schema.
    """
    import pyarrow

    noted = (table.schema.pandas_metadata or {}).get("columns", ())
    categories = {column["field_name"] for column in noted if column["pandas_type"] == "categorical"}
    columns = []
    for name, values in zip(table.column_names, table.columns, strict=True):
        if name in categories and not pyarrow.types.is_dictionary(values.type):
            levels = values.unique().drop_null().sort()
            codes = import_module("pyarrow.compute").index_in(values, levels)
            values = pyarrow.chunked_array([pyarrow.DictionaryArray.from_arrays(c, levels) for c in codes.chunks])
        columns.append((name, values))
    return InMemory(columns, orders_categories=bool({b"pandas", b"r"} & set(table.schema.metadata or ())))


def _one_column(values: Any) -> Any:
    if isinstance(values, list):
        return [cell[0] if isinstance(cell, list | tuple) and len(cell) == 1 else cell for cell in values]
    if tuple(getattr(values, "shape", ()))[1:] != (1,):
        return values
    if isinstance(values, np.ndarray):
        return np.ma.ravel(np.ma.asarray(values.A if isinstance(values, np.matrix) else values))
    return values.toarray().ravel() if hasattr(values, "tocsr") else as_frame(values).columns[0][1]


def read_frame(label: str, frame: InMemory, request: Request) -> Table:
    """Read the wanted columns of a table in memory."""
    try:
        lengths = {len(values.positions if isinstance(values, CodedTexts) else values) for _, values in frame.columns}
    except TypeError:
        lengths = set()
    if len(lengths | ({frame.sparse.shape[0]} if frame.sparse is not None else set())) != 1:
        raise DataError(f"The columns of {label} must all have one value for each row.")
    rows = lengths.pop() if lengths else frame.sparse.shape[0]
    names = [name_or_blank(name) for name, _ in frame.columns]
    if frame.sparse is not None:
        names = [LABEL] * len(names)
        request = replace(request, wanted=None)
    builder = TableBuilder(label, names, request)
    for position, column in builder.columns.items():
        _add(column, frame.columns[position][1], frame.orders_categories)
    builder.count_rows(np.arange(1, rows + 1))
    table = builder.finish()
    table.is_array = frame.is_matrix
    last_cells = filter(None, (_last_texts(values) for _, values in frame.columns))
    table.last_texts = list(map(list, zip(*last_cells, strict=True)))
    if frame.sparse is not None:
        table.sparse = _sparse(label, frame.sparse)
    return table


def _last_texts(values: Any) -> list[str]:
    """Return the last cells of a column, unless its type shows that they are numbers."""
    if isinstance(values, CodedTexts):
        return [values.texts[position] if position >= 0 else "" for position in values.positions[-LAST_ROWS:]]
    if getattr(getattr(values, "dtype", None), "kind", "O") in "fiub":
        return []
    last = getattr(values, "iloc", values)[-LAST_ROWS:]
    return list(map(str, _as_python(last) if hasattr(last, "to_pylist") else last))


def _sparse(label: str, given: Any) -> SparseMatrix:
    matrix = given.astype(np.float64)
    if given.dtype == np.float32:
        matrix = given.copy()
        matrix.data = widened(given.data)
    matrix.sum_duplicates()
    if matrix.ndim != 2 or matrix.shape[1] >= limits.DIMENSION:
        raise DataError(f"{label} must be a matrix of under {limits.DIMENSION:,} columns.")
    wrong = ~(abs(matrix.data) <= limits.MAGNITUDE)
    if wrong.any():
        row = np.searchsorted(matrix.indptr, wrong.argmax(), "right")
        raise DataError(f"{label}, row {row} has a value that is NaN, infinite or beyond {limits.MAGNITUDE:g}.")
    counts = np.diff(matrix.indptr).astype(np.intp)
    indices = matrix.indices.astype(np.intp) + 1
    return SparseMatrix(counts, indices, matrix.data, matrix.shape[1] + 1)


def _add(column: ColumnBuilder, values: Any, orders_categories: bool) -> None:
    library = type(values).__module__.partition(".")[0]
    categorical = getattr(values, "array", values)
    if library == "pandas" and hasattr(categorical, "categories"):
        declared = column.declare(_levels(categorical.categories.to_numpy()), categorical.codes, is_ordered=True)
        declared.is_ranked = bool(categorical.ordered)
    elif isinstance(values, CodedTexts):
        column.add_coded(*values)
    elif library == "pyarrow" or hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):
        _add_arrow(column, values, orders_categories)
    elif library == "pandas" and _is_of_one_kind(values):
        positions, distinct = values.factorize(use_na_sentinel=False)
        column.add_cells(distinct.tolist(), positions)
    elif library in ("pandas", "polars") and type(values).__name__ == "Series":
        _add_series(column, values)
    else:
        array = values if isinstance(values, np.ndarray) else np.asarray(values, dtype=object)
        if array.ndim != 1:
            raise DataError(f"The column {quoted(column.name)} must hold one value for each row.")
        if array.dtype.kind in "fiu":
            column.add_numbers(array)
        elif array.dtype.kind == "O":
            column.add_cells(array.tolist())
        else:
            _, first_rows, positions = np.unique(array, return_index=True, return_inverse=True)
            distinct = array[np.sort(first_rows)]
            cells = list(distinct) if array.dtype.kind in "mM" else distinct.tolist()
            column.add_cells(cells, np.argsort(np.argsort(first_rows))[positions])


def _is_of_one_kind(series: Any) -> bool:
    """Return whether a pandas column holds no numbers, and no two types that are equal, as True and 1 are."""
    kinds = ("string", "boolean", "datetime64", "date")
    return hasattr(series, "factorize") and import_module("pandas.api.types").infer_dtype(series) in kinds


def _add_series(column: ColumnBuilder, values: Any) -> None:
    import narwhals

    series = narwhals.from_native(values, series_only=True)
    if series.dtype.is_float() or series.dtype.is_integer():
        is_null = series.is_null().to_numpy()
        filled = series.fill_null(0) if is_null.any() else series
        column.add_numbers(np.ma.array(filled.to_numpy(), mask=is_null))
    elif type(values).__module__.startswith("polars") and not (
        series.dtype.is_nested() or isinstance(series.dtype, narwhals.Object | narwhals.Decimal)
    ):
        is_category = isinstance(series.dtype, narwhals.Enum | narwhals.Categorical)
        _add_polars(column, values, is_category, isinstance(series.dtype, narwhals.Enum))
    else:
        column.add_cells(series.to_list())


def _add_polars(column: ColumnBuilder, values: Any, is_category: bool, is_enum: bool) -> None:
    numbered = values.unique(maintain_order=True).to_frame("cell").with_row_index("position")
    cells = numbered["cell"].to_list()
    joined = values.to_frame("cell").join(numbered, "cell", "left", maintain_order="left")
    positions = joined["position"].fill_null(cells.index(None) if None in cells else 0).to_numpy()
    if not is_category:
        column.add_cells(cells, positions)
        return
    levels = values.dtype.categories.to_list() if is_enum else [cell for cell in cells if cell is not None]
    code_of = {level: i for i, level in enumerate(levels)}
    codes = np.array([code_of.get(cell, -1) for cell in cells], np.intp)[positions]
    column.declare(levels, codes, is_enum).is_ranked = is_enum


def _add_arrow(column: ColumnBuilder, given: Any, orders_categories: bool) -> None:
    import pyarrow

    values = given if isinstance(given, pyarrow.Array | pyarrow.ChunkedArray) else pyarrow.array(given)
    if pyarrow.types.is_floating(values.type) or pyarrow.types.is_integer(values.type):
        column.add_numbers(arrow_numbers(values))
    elif pyarrow.types.is_dictionary(values.type):
        whole = values.combine_chunks() if isinstance(values, pyarrow.ChunkedArray) else values
        codes = whole.indices.cast(pyarrow.int64()).fill_null(-1).to_numpy()
        # A dictionary in the order of first appearance is only a way to store the column.
        is_encoding = np.array_equal(whole.indices.drop_null().unique().to_numpy(), np.arange(len(whole.dictionary)))
        levels = _levels(whole.dictionary.to_numpy(zero_copy_only=False))
        declared = column.declare(levels, codes, whole.type.ordered or orders_categories or not is_encoding)
        declared.is_ranked = whole.type.ordered
    else:
        column.add_cells(*_distinct(values))


def _distinct(values: Any) -> tuple[list[Any], Indices | None]:
    """Return Arrow's distinct cells as Python's, which rounds a decimal correctly where Arrow's cast does not."""
    import pyarrow

    whole = values.combine_chunks() if isinstance(values, pyarrow.ChunkedArray) else values
    try:
        encoded = whole.dictionary_encode(null_encoding="encode")
    except pyarrow.ArrowNotImplementedError:
        return _as_python(whole), None
    if encoded.indices.null_count:
        return _as_python(whole), None
    return _as_python(encoded.dictionary), encoded.indices.to_numpy()


def _as_python(values: Any) -> list[Any]:
    """Return Arrow's cells as Python's. Times that are too late or too fine for Python come as NumPy's."""
    try:
        return values.to_pylist()
    except (OverflowError, ValueError):
        unit: Any = getattr(values.type, "unit", "D" if values.type.bit_width == 32 else "ms")
        return [np.datetime64(cell.value, unit) if cell.is_valid else None for cell in values]


def _levels(values: NDArray[Any]) -> list[Any]:
    if values.dtype.kind in "mM":
        return list(values)
    return (widened(values) if values.dtype.kind == "f" else values).tolist()


def arrow_numbers(values: Any) -> NDArray[Any]:
    """Return Arrow's numbers in their own type, with a mask where whole numbers are missing."""
    import pyarrow

    if pyarrow.types.is_floating(values.type) or not values.null_count:
        return values.to_numpy(zero_copy_only=False)
    is_null = values.is_null().to_numpy(zero_copy_only=False)
    return np.ma.array(values.fill_null(0).to_numpy(zero_copy_only=False), mask=is_null)
