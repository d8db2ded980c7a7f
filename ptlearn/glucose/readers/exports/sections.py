"""Splitting a file's rows into its tables. One file may hold several, each under its own header."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ptlearn.readers.files.delimited import HEADER_SEARCH

Row = Sequence[str]
IsHeader = Callable[[Row], bool]
_CLOCK = re.compile(r"\d:\d\d")
_DATA = re.compile(r"\d:\d\d|\d{5}")  # a time, written out or as a number; no header has one
_LONGEST_TITLE = 10  # rows, with the header under it


@dataclass
class Section:
    """Rows under a header. It is empty where the file starts with data, or has no table."""

    source: str
    header: Row
    rows: Sequence[Any]  # lists of cells, or JSON records
    numbers: Sequence[int]  # as the user's editor shows them
    title: Sequence[Row] = ()
    sheet: str = ""  # or else the file's name. It may hold the person's, so it is never shown.
    form: str = ""  # what a file with no table is, where that is known

    def cells(self, position: int) -> list[str]:
        if isinstance(self.rows[0], dict):
            return [_json_text(record.get(self.header[position])) for record in self.rows]
        return [row[position] if position < len(row) else "" for row in self.rows]


class _Part(NamedTuple):
    header: Row
    rows: list[Row]
    numbers: list[int]
    title: list[Row]


def no_table(source: str, form: str = "") -> Section:
    return Section(source, [], [[]], [1], form=form)


def split_rows(rows: Sequence[Row], source: str, known: IsHeader) -> list[Section]:
    start = next((k for k, row in enumerate(rows[:HEADER_SEARCH]) if known(row)), None)
    if start is None:
        return [_unknown(rows[:HEADER_SEARCH], source)] if rows else []
    title = [row for row in rows[:start] if "".join(row).strip()]
    opening = title[0][0] if title else None
    parts = [_Part([], [], [], title)]
    in_title = False
    for k, row in enumerate(rows[start:], start):
        line = ",".join(row)
        if not line.strip(", \t"):
            continue
        if not _DATA.search(line) and (known(row) or (row[0] != opening and _opens_another(row))):
            parts.append(_Part(row, [], [], title))
            in_title = False
        elif in_title:
            title.append(row)
        elif opening and row[0] == opening and any(map(known, rows[k : k + _LONGEST_TITLE])):
            title, in_title = [row], True  # of another download, pasted under the first
        elif not _is_banner(row):
            parts[-1].rows.append(row)
            parts[-1].numbers.append(k + 1)
    return [Section(source, *part) for part in parts]


def _opens_another(row: Row) -> bool:
    """Whether this is the header of a table that is not read, whose rows must not join the one above."""
    names = ",".join(row).rstrip(", ")
    return len(row) > 2 and not re.search(r"\d|^,|,,", names) and bool(re.search("(?i)time|date|zeit", names))


def _is_banner(row: Row) -> bool:
    return row[0].startswith(("---", "# ")) or not "".join(row[1:]).strip()


def _unknown(rows: Sequence[Row], source: str) -> Section:
    """The header is the last row of words above the data. It is shown, so a title, which names a person, is not one."""
    for k in reversed(range(len(rows) - 1)):
        names = [cell.strip() for cell in rows[k] if cell.strip()]
        worded = len(names) > 1 and not any(re.fullmatch(r"[-\d.,/ ]+", name) or _CLOCK.search(name) for name in names)
        if worded and not re.search("(?i)name|patient", names[0]) and re.search(r"\d", "".join(rows[k + 1])):
            return Section(source, names, rows[k + 1 :], range(k + 2, len(rows) + 1))
    return no_table(source)


def _json_text(value: Any) -> str:
    if isinstance(value, dict) and len(value) == 1 and next(iter(value)).startswith("$"):
        return _json_text(*value.values())  # a database dump writes {"$numberLong": "17"}
    return "" if value is None else str(value)
