"""Read one sheet of a workbook."""

import datetime
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from mcstudy.datafiles.cells import CellGrid, Table, is_value
from mcstudy.datafiles.dialect import Source, shown
from mcstudy.datafiles.header import to_table
from mcstudy.errors import InputError, unknown

_CELL_BYTES = 32  # what calamine reserves for every cell of a sheet's rectangle, empty or not
_CHUNK_BYTES = 1 << 24
_SAMPLE_ROWS = 200  # in which a sheet of data shows a value; titles and notes are shorter
_PLACE = re.compile(rb"""\sr=["']([A-Z]{1,3})(\d+)["'][^>/]*>""")  # of a cell that is not empty
# An error, or the end of a formula that no value follows. Only a sheet with one is worth parsing.
_NO_VALUE = re.compile(rb"""t=["']e["']|(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!<(?:\w+:)?v>[^<])""")

ErrorCells = dict[tuple[int, int], str]


def read_workbook(data: bytes, source: Source) -> Table:
    """The table in the sheet that the user names, or else in the only sheet that holds values."""
    try:
        name, rows, errors, several = _load(data, source)
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise source.error(
            f"the workbook is damaged, has a password, or is some other archive ({error}). "
            "Open it and save it again as xlsx or CSV."
        ) from None
    if several:
        source = replace(source, name=f"{source.name}, sheet {shown(name)}")
    height = max([len(rows), *(row + 1 for row, _ in errors)])
    width = max([len(rows[0]) if rows else 0, *(column + 1 for _, column in errors)])
    if errors:
        rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
        for (row, column), text in errors.items():
            rows[row][column] = text
    cells = [cell for row in rows for cell in row]
    stored = np.array([type(cell) in (float, int) for cell in cells], bool)
    text = pa.array([_text(cell) for cell in cells], pa.large_string())
    lists = pa.LargeListArray.from_arrays(np.arange(height + 1) * width, text)
    return to_table(CellGrid(lists, np.arange(1, height + 1), stored), source)


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.timedelta) and cell >= datetime.timedelta(0):
        minutes, rest = divmod(cell, datetime.timedelta(minutes=1))
        return f"{minutes // 60}:{minutes % 60:02}:{rest.seconds:02}.{rest.microseconds:06}"
    return str(cell)


def _load(data: bytes, source: Source) -> tuple[str, list[list], ErrorCells, bool]:
    """The chosen sheet's name, rows and error cells, and whether the workbook has other sheets."""
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive is not None:
        source.check_size(sum(member.file_size for member in archive.infolist()), "the workbook unpacks to")
        for member in archive.infolist():  # zipfile stops at the declared size and fails if that was untrue
            with archive.open(member) as stream:
                while stream.read(_CHUNK_BYTES):
                    pass
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if source.dialect.sheet is not None:
        names = [_named_sheet([sheet.name for sheet in sheets], source)]
    found = {}
    for name in names:
        errors = _inspect(archive, name, source) if archive is not None else {}
        sheet = book.get_sheet_by_name(name)
        if sheet.height:
            found[name] = sheet, errors
        with_data = [name for name in found if _holds_values(found[name][0])]
        if len(with_data) > 1:
            raise source.error(
                f"the workbook has several sheets: {', '.join(map(shown, names))}. "
                f"Choose one, as in {source.spell('sheet', with_data[0])}."
            )
    if not found:
        raise source.error("the sheet is empty. It needs a header and rows of data.")
    name = next(iter(with_data or found))
    sheet, errors = found[name]
    return name, sheet.to_python(skip_empty_area=False), errors, len(sheets) > 1


def _holds_values(sheet: CalamineSheet) -> bool:
    """False for a sheet of prose, such as a cover or a page of notes."""
    return any(is_value(_text(cell).strip()) for row in sheet.to_python(nrows=_SAMPLE_ROWS) for cell in row)


def _named_sheet(names: list[str], source: Source) -> str:
    wanted = str(source.dialect.sheet)
    choices = {str(position): name for position, name in enumerate(names, 1)}
    choices |= {name.strip().casefold(): name for name in names}
    if wanted.strip().casefold() not in choices:
        raise source.error(unknown("sheet", wanted, names))
    return choices[wanted.strip().casefold()]


def _inspect(archive: zipfile.ZipFile, name: str, source: Source) -> ErrorCells:
    """Find what calamine hides in an xlsx sheet.

    It reads #N/A and formulas without a saved result as empty cells, and a stray cell far from the table
    exhausts the memory.
    """
    height = width = 0
    suspect = False
    for xml in _sheet_xml(archive, name):
        if cells := _PLACE.findall(xml):
            height = max(height, max(int(row) for _, row in cells))
            width = max(width, *map(_column_number, {letters for letters, _ in cells}))
        suspect = suspect or _NO_VALUE.search(xml) is not None
    source.check_size(
        height * width * _CELL_BYTES, f"sheet {shown(name)} spans {height:,} rows and {width:,} columns, or"
    )
    return _error_cells(_sheet_xml(archive, name)) if suspect else {}


def _error_cells(pieces: Iterator[bytes]) -> ErrorCells:
    """What each error cell shows, by row and column from 0. One without a place follows the one before it."""
    parser: Any = ElementTree.XMLPullParser()
    errors, row = {}, 0
    for xml in pieces:
        parser.feed(xml)
        for _, element in parser.read_events():
            if element.tag.rpartition("}")[2] != "row":
                continue
            row, column, space = int(element.get("r", row + 1)), 0, element.tag.removesuffix("row")
            for cell in element:
                place = re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", ""))
                row, column = (
                    (int(place[2]), _column_number(place[1].encode())) if place else (row, column + 1)
                )
                value, kind = cell.findtext(space + "v"), cell.get("t")
                if value and kind == "e":
                    errors[row - 1, column - 1] = value
                elif not value and kind != "str" and cell.find(space + "f") is not None:
                    errors[row - 1, column - 1] = "formula never calculated"
            element.clear()
    return errors


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _sheet_xml(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """The XML of an xlsx sheet in pieces of whole rows; nothing for other kinds of workbook."""
    if "xl/workbook.xml" not in archive.namelist():
        return
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(sheet for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
    rest = b""
    with archive.open(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")) as stream:
        while chunk := stream.read(_CHUNK_BYTES):
            whole, end, rest = (rest + chunk).rpartition(b"row>")
            yield whole + end
