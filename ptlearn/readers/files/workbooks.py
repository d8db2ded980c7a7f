"""The cells of Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import PurePosixPath

from defusedxml import ElementTree
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from ptlearn.errors import DataError

WORKBOOK = rb"PK\x03\x04|\xd0\xcf\x11\xe0"  # xlsx or ods, and xls; any other zip has been unpacked by now
# zipfile raises a RuntimeError for a part that is marked as locked, or as packed in an unknown way.
_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, EOFError, RuntimeError)
# A sheet is held as one rectangle, at 32 bytes a cell, however few are filled. A larger one must earn its size.
_FREE_CELLS = 10_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Z]+)(\d+)["'][^>]*(?<!/)>(?!</)""")


class Workbook:
    def __init__(self, content: bytes, source: str) -> None:
        self.content = content
        self.source = source
        with self._reading():
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        self.names = [each.name for each in self._book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]

    def cells(self, name: str) -> CalamineSheet:
        """Loads a sheet. An xlsx sheet is measured first, as loading is what takes the memory."""
        with self._reading():
            xml = _sheet_xml(self.content, name)
            self._check_size(name, *_extent(xml), len(xml))
            cells = self._book.get_sheet_by_name(name)
        last_row, last_column = cells.end or (0, 0)
        self._check_size(name, last_row + 1, last_column + 1, max(len(xml), len(self.content)))
        return cells

    def _check_size(self, name: str, rows: int, columns: int, size: int) -> None:
        if rows * columns > max(_FREE_CELLS, size):
            raise DataError(
                f"{self.source}: the sheet {name!r} reaches row {rows:,} and column {columns:,}, and is too large "
                "to read though nearly empty. Delete the stray cells beyond the table, or save the table as CSV."
            )

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except _DAMAGE as error:
            cause = "too large" if "limit" in str(error) else "cut short, locked, or a binary file that is no workbook"
            raise DataError(f"{self.source} is {cause} ({error}).") from None


def is_workbook(content: bytes) -> bool:
    return bool(re.match(WORKBOOK, content))


def sheet_rows(content: bytes, source: str) -> Iterator[tuple[str, list[list[str]]]]:
    """Each sheet's name, and its rows as text, from the first, with no header sought."""
    book = Workbook(content, source)
    for name in book.names:
        cells = book.cells(name)
        yield name, [list(map(cell_text, row)) for row in cells.to_python(False)] if cells.height else []


def cell_text(cell: object) -> str:
    """A workbook's or JSON's value as a CSV file would hold it."""
    if isinstance(cell, float):
        # A fourth decimal keeps a true number from being taken for digits grouped by full stops.
        return str(int(cell)) if cell.is_integer() else re.sub(r"^(-?\d{1,3}\.\d{3})$", r"\g<1>0", repr(cell))
    if type(cell) is date:  # the workbook reader gives midnight as a bare date
        return f"{cell} 00:00:00"
    return "" if cell is None else str(cell)


def _sheet_xml(content: bytes, name: str) -> bytes:
    """The part of an xlsx file that holds this sheet. Empty for other workbooks."""
    if not content.startswith(b"PK"):
        return b""
    archive = zipfile.ZipFile(io.BytesIO(content))
    parts = {PurePosixPath(part).name: part for part in archive.namelist()}
    if not {"workbook.xml", "workbook.xml.rels"} <= parts.keys():
        return b""
    sheets = ElementTree.fromstring(archive.read(parts["workbook.xml"])).iterfind(".//{*}sheet")
    ids = [value for each in sheets if each.get("name") == name for key, value in each.items() if key.endswith("}id")]
    links = ElementTree.fromstring(archive.read(parts["workbook.xml.rels"]))
    targets = [PurePosixPath(each.attrib["Target"]).name for each in links if each.get("Id") in ids]
    return archive.read(parts[targets[0]]) if targets and targets[0] in parts else b""


def _extent(xml: bytes) -> tuple[int, int]:
    """The last row and column that are filled. The size that a sheet declares also counts cells with only a format."""
    cells = _FILLED_CELL.findall(xml)
    letters = max({column for column, _ in cells}, key=lambda each: (len(each), each), default=b"")
    columns = sum((letter - ord("@")) * 26**place for place, letter in enumerate(reversed(letters)))
    return max(map(int, {row for _, row in cells}), default=0), columns
