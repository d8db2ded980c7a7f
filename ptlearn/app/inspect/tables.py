"""Opening every table at a path with no column's name to go by, and showing its columns."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ptlearn.app.inspect.columns import CATEGORY, EMPTY, TEXT, Column, read_columns
from ptlearn.app.inspect.layout import aligned
from ptlearn.data.account import Account
from ptlearn.errors import DataError, counted
from ptlearn.frames.table import Table
from ptlearn.readers.files.archives import Member
from ptlearn.readers.files.json_tables import is_json
from ptlearn.readers.files.opening import read_sheet, sheets_in
from ptlearn.readers.files.sheets import Request, Sheet

# A number, a date, or the rest of a line that was split at the wrong separator.
_NO_NAME = re.compile(r"^[-+\d.,:/ ]+$|\d:\d\d|\t|[,;|]\S+[,;|]\S")
_ONLY_DATA = re.compile(r"\d[-/.]\d+[-/.]\d.*\d:\d\d|^-?\d+\.\d\d+$")  # an instant, or a measurement
_OPENING = 1000  # bytes that show whether a file is JSON
_FULL = 0.8  # of the cells; prose that is split at its commas fills fewer
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}


@dataclass(eq=False)
class Found:
    path: str
    sheet: str  # "" where the file holds one table
    table: Table

    @cached_property
    def columns(self) -> list[Column]:
        return read_columns(self.table)

    @property
    def title(self) -> str:
        return f"{self.path}, sheet {self.sheet}" if self.sheet else self.path

    @property
    def size(self) -> str:
        rows, columns = self.table.frame.shape
        separated = f", separated by {_SEPARATORS[self.table.separator]}" if self.table.separator else ""
        return f"{counted(rows, 'row')} of {counted(columns, 'column')}{separated}"

    def column_lines(self, private: Collection[Column]) -> Iterator[str]:
        return aligned([["column", "type", "blanks", "range"], *(each.row(each in private) for each in self.columns)])


def open_tables(files: Sequence[Member], encoding: str | None) -> tuple[list[Found], list[str]]:
    """The tables, and why each other file or sheet is none."""
    found = []
    failures = []
    for file in files:
        try:
            sheets = _sheets(file, encoding)
        except DataError as error:
            failures.append(str(error))
            continue
        for each in sheets:
            name = each.name if len(sheets) > 1 else ""
            try:
                found.append(_checked(Found(file.source, name, read_sheet(each, Account()))))
            except DataError as error:
                failures.append(str(error) if name in str(error) else f"Sheet {name}: {error}")
    if not found:
        raise DataError(failures[0] if failures else "There is no file with anything in it.")
    return found, failures


def _sheets(file: Member, encoding: str | None) -> list[Sheet]:
    in_json = is_json(file.content[:_OPENING].decode("utf-8-sig", "ignore"))
    return sheets_in(file, Request(_count_keys if in_json else _is_header, Account(), encoding))


def _checked(found: Found) -> Found:
    """Without a header, a row of someone's data would be shown as the columns' names."""
    header = [each.name for each in found.columns if each.name]
    if all(map(_NO_NAME.search, header)) or any(map(_ONLY_DATA.search, header)):
        raise DataError(f"{found.title} has no header. Put a row that names the columns above the data.")
    filled = np.mean([each.filled.mean() for each in found.columns])
    if all(each.kind in (CATEGORY, TEXT, EMPTY) for each in found.columns) and (len(header) < 2 or filled < _FULL):
        raise DataError(f"{found.title} is text, but seems to be no table.")
    return found


def _count_keys(keys: Sequence[str]) -> int:
    """In JSON every named key is wanted, so that a subject's list of visits becomes rows."""
    return sum(not re.search(r"^\W*\d", key) for key in keys)


def _is_header(row: Sequence[str]) -> int:
    cells = [cell.strip() for cell in row if cell.strip()]
    return int(len(cells) > 1 and not any(map(_NO_NAME.search, cells)))
