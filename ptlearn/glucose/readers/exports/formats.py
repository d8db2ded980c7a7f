"""From the bytes of a download's file to its tables: delimited text, JSON or a workbook."""

import csv
import io
import json
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from ptlearn.data import limits
from ptlearn.data.account import Account
from ptlearn.errors import DataError, counted
from ptlearn.glucose.readers.exports.sections import IsHeader, Row, Section, no_table, split_rows
from ptlearn.readers.files.archives import Member
from ptlearn.readers.files.decoding import decode
from ptlearn.readers.files.delimited import HEADER_SEARCH
from ptlearn.readers.files.json_tables import is_json
from ptlearn.readers.files.markup import markup_kind
from ptlearn.readers.files.workbooks import is_workbook, sheet_rows

_DOCUMENTS = (b"%PDF", b"\x89PNG", b"\xff\xd8\xff")  # reports and pictures, which are often kept beside the data
_SEPARATORS = ",;\t|"
_LONGEST_HEADER = 20_000  # characters; spares trying a long line of something else


def read_sections(file: Member, known: IsHeader, encoding: str | None, account: Account) -> list[Section]:
    """The tables that have rows. `known` says whether a row opens a table of a known layout."""
    if file.content.startswith(_DOCUMENTS):
        return [no_table(file.source)]
    if is_workbook(file.content):
        sections = [
            replace(section, sheet=name)
            for k, (name, rows) in enumerate(sheet_rows(file.content, file.source), 1)
            for section in split_rows(rows, f"{file.source}, sheet {k}", known)
        ]
    else:
        text = decode(file.content, file.source, encoding, account)
        if form := markup_kind(text):
            return [no_table(file.source, form)]
        limits.check_limit(file.source, text.count("\n"), limits.MAX_ROWS, "rows")
        sections = (
            list(_json_sections(text, file.source)) if is_json(text) else _text_sections(text, file.source, known)
        )
    for section in sections:
        limits.check_limit(file.source, len(section.header), limits.MAX_COLUMNS, "columns")
    return [section for section in sections if section.rows]


def _json_sections(text: str, source: str) -> Iterator[Section]:
    """An array of records, one record a line, or an object that holds arrays."""
    values = _json_values(text, source)
    arrays = [value for value in values if isinstance(value, list)]
    records = [value for value in values if isinstance(value, dict)]
    held = [value for value in records[0].values() if isinstance(value, list)] if len(records) == 1 else []
    arrays += held or [records]
    for array in arrays:
        numbered = {k: each for k, each in enumerate(array, 1) if isinstance(each, dict)}
        keys = dict.fromkeys(key for record in numbered.values() for key in record)
        yield Section(source, list(keys), list(numbered.values()), list(numbered))


def _json_values(text: str, source: str) -> list[Any]:
    values = []
    end = 0
    decoder = json.JSONDecoder()
    start_of_value = re.compile(r"[^\s,]")
    try:
        while start := start_of_value.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            values.append(value)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{source} is JSON that is cut short or damaged ({error}).") from None
    return values


def _text_sections(text: str, source: str, known: IsHeader) -> list[Section]:
    # The title is split line by line, so that a stray quote in it cannot swallow the header.
    lines = text.split("\n", HEADER_SEARCH)
    head = [line[:_LONGEST_HEADER] for line in lines[:HEADER_SEARCH]]
    openings = ((k, sep) for k, line in enumerate(head) for sep in _SEPARATORS if known(_cells(line, sep)))
    start, separator = next(openings, (None, max(_SEPARATORS, key="".join(head).count)))
    if start is None:
        return split_rows([_cells(line, separator) for line in head], source, known)
    body = "\n".join(lines[start:])
    try:
        rows = list(csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise DataError(f"{source}: a quote is broken ({error}).") from None
    if len(rows) < body.count("\n"):
        _check_quotes(rows, separator, source, start + 1)
    sections = split_rows([*(_cells(line, separator) for line in head[:start]), *rows], source, known)
    for section in sections:
        _check_widths(section, ends_abruptly=section is sections[-1] and not text.endswith("\n"))
    return sections


def _cells(line: str, separator: str) -> list[str]:
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _check_quotes(rows: Sequence[Row], separator: str, source: str, first: int) -> None:
    """A note may run over lines, but not over rows of data."""
    swallowed = re.compile(rf"\n(?=.*\d:\d\d)(.*?{re.escape(separator)}){{2}}")
    for number, row in enumerate(rows, first):
        if any("\n" in cell and swallowed.search(cell) for cell in row):
            raise DataError(f"{source}, row {number}: a quote is opened and not closed.")


def _check_widths(section: Section, ends_abruptly: bool) -> None:
    widths = Counter(map(len, section.rows))
    if not widths:
        return
    # Some vendors write more cells than names on every row.
    width = max(len(section.header), widths.most_common(1)[0][0])
    for number, row in zip(section.numbers, section.rows, strict=True):
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise DataError(
                f"{section.source}, row {number}: {counted(len(row), 'cell')}, where the others have {width}."
            )
    last = section.rows[-1]
    if ends_abruptly and len(last) == min(widths) < width and widths[len(last)] == 1 and re.search(r"\d", last[0]):
        raise DataError(f"{section.source}, row {section.numbers[-1]}: the file is cut short, at cell {len(last)}.")
