"""The data files of SPSS, Stata and SAS, with their value labels and missing codes, through pyreadstat."""

import io
import re
import struct
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from abnet.base.errors import DataError, quoted
from abnet.base.text import clean
from abnet.base.unpacking import check_cells, check_unpacked
from abnet.stats.data.builder import TableBuilder
from abnet.stats.data.cells import ColumnBuilder, cell_text, is_typed_number
from abnet.stats.data.table import Request, Table

_XPT_RECORD = 80
"""A SAS transport file is made of records of this many bytes, and its last is padded with spaces."""
_XPT_HEADER = re.compile(rb"HEADER RECORD\*{7}(MEMB|OBS)")
_SUBNORMAL = float(np.finfo(np.float64).tiny)


class LabelledFormat(NamedTuple):
    mark: re.Pattern[bytes]
    name: str
    reader: str


_FORMATS = (
    LabelledFormat(re.compile(rb"\$FL[23]"), "an SPSS file (.sav)", "read_sav"),
    LabelledFormat(re.compile(rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01"), "a Stata file (.dta)", "read_dta"),
    LabelledFormat(re.compile(rb"\0{12}\xc2\xea\x81\x60"), "a SAS file (.sas7bdat)", "read_sas7bdat"),
    LabelledFormat(re.compile(rb"HEADER RECORD\*{7}LIB"), "a SAS transport file (.xpt)", "read_xport"),
)


def labelled_format(head: bytes) -> LabelledFormat | None:
    return next((form for form in _FORMATS if form.mark.match(head)), None)


def read_labelled(path: Path, file: IO[bytes], form: LabelledFormat, request: Request) -> Table:
    """Read such a file. A column whose values all have labels becomes a category."""
    try:
        import pyreadstat
    except ImportError:
        raise DataError(f'{path.name} is {form.name}. Install "abnet[readstat]" to read it.') from None
    content = file.read()
    read = partial(getattr(pyreadstat, form.reader), output_format="dict", encoding=request.encoding)
    try:
        header = read(io.BytesIO(content), metadataonly=True)[1]
        names = header.column_names
        builder = TableBuilder(path.name, names, request)
        _check_header(path, content, header, len(builder.columns))
        # Declared missing codes come back as missing.
        cells, about = read(io.BytesIO(content), usecols=[names[j] for j in builder.columns] or names[:1])
        labels = _catalogue_labels(path, about) if form.reader == "read_sas7bdat" else about.variable_value_labels
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise DataError(f"{path.name} is not {form.name} that can be read: {error}.") from None
    partly_labelled = []
    for j, column in builder.columns.items():
        values = list(cells[names[j]])
        if request.is_used(column.name):
            _check_not_garbled(path.name, column.name, values)
        if about.readstat_variable_types[names[j]] == "float":
            values = [np.float32(value) if isinstance(value, float) else value for value in values]
        if not _add(column, values, labels.get(names[j], {})):
            partly_labelled.append(column.name)
    builder.count_rows(range(1, len(next(iter(cells.values()), ())) + 1))
    table = builder.finish()
    for name in partly_labelled:
        table.warn(
            f"Only some values of the column {quoted(name)} have labels, so its codes were read as they are. "
            "If a code means missing, say so with --missing."
        )
    return table


def _check_header(path: Path, content: bytes, header: Any, columns_read: int) -> None:
    """Refuse a file that is cut, or that would unpack past the limits."""
    if content.startswith(b"HEADER RECORD"):
        _check_transport(path.name, content, sum(header.variable_storage_width.values()))
    rows = header.number_rows or 0
    if content.startswith(b"$FL3"):
        # A .zsav need not give its rows, but it ends with where its last block lies once unpacked: a byte to a cell.
        order = "<" if content[64] else ">"
        offset, _, size, _ = struct.unpack(f"{order}qqii", content[-24:])
        check_unpacked(path.name, offset + size, path.stat().st_size)
        rows = rows or (offset + size) // max(header.number_columns, 1)
    check_cells(path.name, rows * max(columns_read, 1), path.stat().st_size)


def _check_transport(label: str, content: bytes, row_bytes: int) -> None:
    """Refuse a SAS transport file that is cut or has several tables. It has no count of rows, so its reader cannot."""
    headers = [match for match in _XPT_HEADER.finditer(content) if match.start() % _XPT_RECORD == 0]
    members = sum(match[1] == b"MEMB" for match in headers)
    if members > 1:
        raise DataError(f"{label} has {members} members, or tables. Export the one that you need as a file of its own.")
    if len(content) % _XPT_RECORD:
        raise DataError(f"{label} is cut short: its length is no multiple of {_XPT_RECORD} bytes. Copy it again.")
    data_bytes = len(content) - headers[-1].start() - _XPT_RECORD if headers else 0
    leftover = data_bytes % max(row_bytes, 1)
    if content[len(content) - leftover :].strip(b" \0"):
        raise DataError(f"{label} is cut short: it ends inside a row. Copy it again.")


def _catalogue_labels(path: Path, about: Any) -> dict[str, dict[Any, str]]:
    """Return each column's labels from the catalogue that SAS keeps beside the file, if there is one."""
    import pyreadstat

    beside = (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat"))
    catalogue = next(filter(Path.is_file, beside), None)
    if catalogue is None:
        return {}
    formats = pyreadstat.read_sas7bcat(catalogue, output_format="dict")[1].value_labels
    by_name = {format_name(name): labels for name, labels in formats.items()}
    used = about.original_variable_types | about.variable_to_label
    return {column: by_name.get(format_name(name or ""), {}) for column, name in used.items()}


def format_name(written: str) -> str:
    """Return a SAS format without its width, so that SEXF8. is SEXF. No format's own name ends in a digit."""
    return written.upper().rstrip("0123456789.")


def _check_not_garbled(label: str, name: str, cells: list[Any]) -> None:
    if any(isinstance(cell, float) and 0 < abs(cell) < _SUBNORMAL for cell in cells):
        raise DataError(
            f"{label}: the column {quoted(name)} came out as numbers below 1e-308, which is how the reader library "
            "pyreadstat garbles some files. Export the table as CSV or .xpt."
        )


def _add(column: ColumnBuilder, cells: list[Any], labels: dict[Any, str]) -> bool:
    """Add a column, as a category if all its values have labels. Return False if only some of them have."""
    values = sorted({cell for cell in cells if cell_text(cell)})
    if not values or not all(value in labels for value in values):
        column.add_cells(cells)
        return not any(value in labels for value in values)
    is_numeric = is_typed_number(values[0])
    values = sorted(code for code in labels if is_typed_number(code) == is_numeric and not column.means_missing(code))
    position = {value: i for i, value in enumerate(values)}
    codes = np.array([position.get(cell, -1) for cell in cells], np.intp)
    numbers = np.array([*values, np.nan])[codes] if is_numeric else None
    names = {cell_text(value): clean(cell_text(labels[value])) or cell_text(value) for value in values}
    declared = column.declare(list(names.values()), codes, True, numbers)
    declared.value_labels = names
    declared.is_ranked = True
    return True
