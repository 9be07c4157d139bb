"""Spreadsheets: .xlsx, .xlsm, .xlsb, .xls and .ods."""

import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from satcli import limits
from satcli.errors import BadInputError
from satcli.io.registry import Candidate
from satcli.io.tables.columns import MAX_TITLE_LINES, Needs, column_key, meets, with_units
from satcli.io.tables.formats import TableReader
from satcli.io.tables.stored import StoredTable, column_of, text_of

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_EXTENT = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


def _require_modest(path: Path) -> None:
    """A sheet is unpacked whole, as a full grid, so one stray cell far away could take all memory."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if not any(name.startswith("xl/") or name == "content.xml" for name in names):
            raise BadInputError(f"{path}: is a zip archive but no workbook; unpack it, and give the table inside")
        if sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_BYTES:
            raise BadInputError(
                f"{path}: unpacks to more than the limit of {limits.WORKBOOK_BYTES:,} bytes; save the table as CSV"
            )
        for name in (name for name in names if name.startswith("xl/worksheets/")):
            with archive.open(name) as sheet:
                extent = _EXTENT.search(sheet.read(4096))
            width = sum((letter - 64) * 26**k for k, letter in enumerate(extent[1][::-1])) if extent else 0
            if extent and width * int(extent[2]) > limits.SHEET_CELLS:
                raise BadInputError(
                    f"{path}: a sheet reaches to cell {(extent[1] + extent[2]).decode()}, beyond the limit of "
                    f"{limits.SHEET_CELLS:,} cells; delete the stray rows and columns, or save the table as CSV"
                )


def _value(cell: Any) -> Any:
    """A workbook has no type for whole numbers."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return int(cell)
    return None if cell == "" else cell


def _header_row(grid: list[list[Any]], needs: Needs) -> int:
    """The first row with the needed columns; failing that the fullest, for the refusal to show."""
    titles = [{column_key(text_of(cell)) for cell in row} for row in grid[: MAX_TITLE_LINES + 1]]
    suits = (k for k, row in enumerate(grid[: len(titles)]) if meets(map(text_of, row), needs))
    return next(suits, max(range(len(titles)), key=lambda k: len(titles[k] - {""})))


def _is_data(row: list[Any], header: list[Any]) -> bool:
    given = [cell for cell in row if cell is not None and str(cell).strip()]
    is_comment = bool(given) and str(given[0]).startswith("#") and (len(given) == 1 or str(given[0]).startswith("# "))
    return bool(given) and not is_comment and row != header


def _table(sheet: Any, needs: Needs) -> StoredTable | None:
    grid = [[_value(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    if not any(grid):
        return None
    top = _header_row(grid, needs)
    header = grid[top]
    kept = [k for k in range(top + 1, len(grid)) if _is_data(grid[k], header)]
    names = [text_of(name).strip() for name in header]
    if kept and (named := with_units(names, [text_of(cell) for cell in grid[kept[0]]])):
        names, kept = named, kept[1:]
    # A cell that is merged downwards, such as a point's id beside its two sightings, holds for each of its rows.
    for (first, at), (last, _) in sheet.merged_cell_ranges or ():
        if kept and kept[0] <= first < len(grid) and at < len(header):
            for row in grid[first + 1 : last + 1]:
                row[at] = grid[first][at]
    cells = [(name, [grid[k][at] for k in kept]) for at, name in enumerate(names)]
    columns = [column_of(name, values) for name, values in cells if name or values.count(None) < len(values)]
    notes = [",".join(filter(None, map(text_of, row))) for row in grid[:top]]
    return StoredTable(columns, [k + 1 for k in kept], "sheet row", sheet.name, notes=notes)


def _read(file: Candidate, needs: Needs) -> list[StoredTable]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        if file.head.startswith(_ZIP):
            _require_modest(file.path)
        with file.path.open("rb") as stream:  # by its content, whatever its extension
            book = CalamineWorkbook.from_filelike(stream)
        tables = [
            _table(book.get_sheet_by_name(sheet.name), needs)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError) as error:
        raise BadInputError(
            f"{file.path}: is a damaged workbook, or has a password ({error}); save it again, or as CSV"
        ) from None
    return [table for table in tables if table]


READER = TableReader(name="workbook", recognises=lambda file: file.head.startswith((_ZIP, _OLE)), open=_read)
