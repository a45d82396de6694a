"""Tables whose cells already have types: spreadsheets, Parquet, data frames and arrays."""

import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from abnet.base.errors import DataError, InputError, quoted
from abnet.base.text import check_size, clean, key
from abnet.data.cells import ColumnBuilder, TableBuilder
from abnet.data.header import SAMPLE_ROWS, find_header, name_or_blank
from abnet.data.numbers import decimal_votes, number_label
from abnet.data.table import Request, Table


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return number_label(float(cell))
    if isinstance(cell, bytes):
        return cell.decode("utf-8", "surrogateescape")
    return "" if cell is None or type(cell).__name__ == "NaTType" else str(cell)


def _add(column: ColumnBuilder, values: Any) -> None:
    array = np.asarray(values, dtype=object if isinstance(values, list) else None)
    if array.ndim != 1:
        raise DataError(f"The column {quoted(column.name)} must hold one value for each row.")
    if array.dtype.kind in "fiu":
        column.add_numbers(array)
    else:
        column.add_texts([_text(cell) for cell in (array if array.dtype.kind == "M" else array.tolist())])


def read_workbook(path: Path, request: Request) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_size(path.name, sum(member.file_size for member in archive.infolist()))
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise DataError(f"{path.name} is not a workbook that can be read: {error}.") from None
    sheets = {name: rows for name, rows in sheets.items() if rows}
    landmark = key(request.landmark or "")
    likely = [n for n, rows in sheets.items() if landmark in (key(_text(cell)) for row in rows[:30] for cell in row)]
    candidates = (likely if landmark else []) or list(sheets)
    grid = sheets[candidates[0]] if candidates else []
    numbered = [(number, row) for number, row in enumerate(grid, 1) if any(_text(cell).strip() for cell in row)]
    header = find_header(path.name, [list(map(_text, row)) for _, row in numbered[:SAMPLE_ROWS]], request)
    body = numbered[header.rows_above_data :][request.within_block(0)]
    # Numbers stored as text may have a decimal comma. The real numbers beside them are then spelled the same way.
    votes = decimal_votes(clean(cell) for _, row in numbered[:SAMPLE_ROWS] for cell in row if isinstance(cell, str))
    decimal = request.decimal or (votes.most_common(1)[0][0] if votes else ".")
    builder = TableBuilder(path.name, header.names, request, decimal)
    rows = [[_text(c).replace(".", decimal) if isinstance(c, float) else _text(c) for c in row] for _, row in body]
    builder.add_rows(rows, [number for number, _ in body])
    table = builder.finish()
    if len(candidates) > 1:
        table.warnings.append(f"{path.name} has several sheets with data. Only {quoted(candidates[0])} was read.")
    return table


def read_parquet(path: Path, request: Request) -> Table:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise DataError(f'{path.name} is a Parquet file. Install "abnet[parquet]" to read it.') from None
    try:
        file = pyarrow.parquet.ParquetFile(path)
        check_size(path.name, sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)))
        names = file.schema_arrow.names
        builder = TableBuilder(path.name, [name_or_blank(name) for name in names], request)
        first = 0
        for batch in file.iter_batches(columns=[names[position] for position in builder.columns]):
            numbers = range(first + 1, first + batch.num_rows + 1)[request.within_block(first)]
            for position, column in builder.columns.items():
                values = batch.column(names[position])
                numeric = pyarrow.types.is_floating(values.type) or pyarrow.types.is_integer(values.type)
                cells = values.to_numpy(zero_copy_only=False) if numeric else values.to_pylist()
                _add(column, cells[request.within_block(first)])
            builder.count_rows(numbers)
            first += batch.num_rows
    except (pyarrow.ArrowException, OSError) as error:
        raise DataError(f"{path.name} is not a Parquet file that can be read: {error}.") from None
    return builder.finish()


def as_columns(data: Any) -> Mapping[str, Any]:
    """A data frame, a mapping of columns, a matrix X, or a pair (X, y) whose target is then called y."""
    if isinstance(data, tuple) and len(data) == 2:
        features = as_columns(data[0])
        if "y" in features:
            raise InputError('In a pair (X, y), X must not have a column called "y".')
        return {**features, "y": data[1]}
    if isinstance(data, Mapping):
        return {str(name): values for name, values in data.items()}
    if hasattr(data, "columns"):
        return {str(name): data[name] for name in data.columns}
    try:
        matrix = np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError):
        matrix = np.empty(())
    if matrix.ndim not in (1, 2):
        raise InputError(
            f"A site is a path, a data frame, a pair (X, y) of arrays or an objective, not a {type(data).__name__}."
        )
    return {f"x{j}": values for j, values in enumerate(np.atleast_2d(matrix.T), 1)}


def read_columns(label: str, columns: Mapping[str, Any], request: Request) -> Table:
    cells: list[Any] = [values if isinstance(values, list) else np.asarray(values) for values in columns.values()]
    rows = _common_length(label, cells)
    builder = TableBuilder(label, [name_or_blank(name) for name in columns], request)
    for position, column in builder.columns.items():
        _add(column, cells[position][request.within_block(0)])
    builder.count_rows(range(1, rows + 1)[request.within_block(0)])
    return builder.finish()


def _common_length(label: str, columns: Iterable[Any]) -> int:
    lengths = {len(values) if isinstance(values, list) or values.ndim else -1 for values in columns}
    if len(lengths) != 1 or -1 in lengths:
        raise DataError(f"The columns of {label} must all have one value for each row.")
    return lengths.pop()
