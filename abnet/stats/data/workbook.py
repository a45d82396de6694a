"""Workbooks, through calamine. Only the sheet that is needed is loaded whole."""

import zipfile
from typing import IO, Any
from xml.etree import ElementTree

from abnet.base.errors import DataError, quoted, suggestion
from abnet.base.text import key
from abnet.stats.data.builder import TableBuilder
from abnet.stats.data.cells import cell_text
from abnet.stats.data.extents import check_ods, check_xlsx_sheet
from abnet.stats.data.header import SAMPLE_ROWS, Header, find_header, numeric_positions
from abnet.stats.data.table import LAST_ROWS, Request, Table

_GLANCE_BYTES = 2**21
"""A further sheet is loaded to see whether it holds the same columns only if it is this small."""

Rows = list[tuple[int, list[Any]]]
"""The rows that are not blank, with their numbers."""


def read_workbook(label: str, file: IO[bytes], request: Request) -> Table:
    """Read the sheet that the request names, or else the one that fits it best."""
    from python_calamine import CalamineError

    try:
        book = _Workbook(label, file)
        name, rows, others = book.choose(request)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError) as error:
        raise DataError(f"{label} is not a workbook that can be read: {error}.") from None
    header = _header(label, rows, request)
    body = rows[header.rows_above_data :]
    builder = TableBuilder(label, header.names, request)
    for position, column in builder.columns.items():
        column.add_cells([row[position] for _, row in body])
    numbers = [number for number, _ in body]
    builder.count_rows(numbers)
    table = builder.finish()
    first = rows[header.rows_above_data - 1][0] + 1 if header.rows_above_data else 1
    table.last_texts = _sample(body[-LAST_ROWS:])
    table.empty_rows = sorted(set(range(first, rows[-1][0])) - set(numbers))
    if others:
        table.warn(f"{label} has several sheets with data. Only {quoted(name)} was read; --sheet names another.")
    return table


def _sample(rows: Rows) -> list[list[str]]:
    return [list(map(cell_text, row)) for _, row in rows[:SAMPLE_ROWS]]


def _header(label: str, rows: Rows, request: Request) -> Header:
    return find_header(label, _sample(rows), [number for number, _ in rows[:SAMPLE_ROWS]], request)


class _Workbook:
    def __init__(self, label: str, file: IO[bytes]) -> None:
        from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

        self._label = label
        self._archive = zipfile.ZipFile(file) if zipfile.is_zipfile(file) else None
        if self._archive and "content.xml" in self._archive.namelist():
            with self._archive.open("content.xml") as content:
                check_ods(label, content)
        file.seek(0)
        self._book = CalamineWorkbook.from_filelike(file)
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self._names = [sheet.name for sheet in sheets]
        self._visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        self._parts = _sheet_parts(self._archive) if self._archive else {}

    def choose(self, request: Request) -> tuple[str, Rows, bool]:
        """Return the first visible sheet that best fits the request, and whether another may fit as well."""
        if request.sheet is not None:
            name = next((name for name in self._names if key(name) == key(request.sheet)), None)
            if name is None:
                advice = suggestion(request.sheet, self._visible)
                raise DataError(f"{self._label} has no sheet {quoted(request.sheet)}. {advice}")
            return name, self._rows(name), False
        best: tuple[tuple[bool, bool], str, Rows] | None = None
        rivals = False
        unloadable = None
        for name in self._visible:
            if best and all(best[0]) and name in self._parts and self._parts[name].file_size > _GLANCE_BYTES:
                rivals = True
                continue
            try:
                rows = self._rows(name)
            except DataError as error:
                unloadable = unloadable or error
                continue
            merit = self._merit(rows, request)
            if rows and (best is None or merit > best[0]):
                best = (merit, name, rows)
                rivals = False
            elif rows and best:
                rivals |= merit == best[0]
        if unloadable and not (best and best[0][0]):
            raise unloadable
        if best is None:
            raise DataError(f"{self._label} is empty, or has data on hidden sheets only. Name one with --sheet.")
        return best[1], best[2], rivals or bool(unloadable)

    def _merit(self, rows: Rows, request: Request) -> tuple[bool, bool]:
        """Return whether a sheet has the expected names, and whether it has numbers, which a codebook mostly lacks."""
        try:
            names = set(map(key, _header(self._label, rows, request).names))
        except DataError:
            return False, False
        return request.expected <= names, bool(numeric_positions(_sample(rows)))

    def _rows(self, name: str) -> Rows:
        if self._archive and name in self._parts:
            with self._archive.open(self._parts[name]) as part:
                check_xlsx_sheet(self._label, name, part)
        sheet = self._book.get_sheet_by_name(name)
        first = sheet.start[0] + 1 if sheet.start else 1
        return [(n, row) for n, row in enumerate(sheet.to_python(), first) if any(map(str.strip, map(str, row)))]


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """Return where an xlsx file keeps each sheet."""
    members = {member.filename: member for member in archive.infolist()}
    if not {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= members.keys():
        return {}
    book, links = (ElementTree.fromstring(archive.read(f"xl/{n}")) for n in ("workbook.xml", "_rels/workbook.xml.rels"))
    paths = {link.get("Id"): "xl/" + link.get("Target", "").removeprefix("/").removeprefix("xl/") for link in links}
    return {
        sheet.get("name", ""): members[paths[id]]
        for sheet in book.iterfind(".//{*}sheet")
        for attribute, id in sheet.items()
        if attribute.endswith("}id") and paths.get(id) in members
    }
