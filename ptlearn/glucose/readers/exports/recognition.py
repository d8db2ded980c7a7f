"""Which layout each of a download's tables has."""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError, check_choice, suggest
from ptlearn.files import PathLike
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.formats import read_sections
from ptlearn.glucose.readers.exports.layout import Layout, Rows, squash
from ptlearn.glucose.readers.exports.sections import Row, Section
from ptlearn.glucose.readers.exports.vendors import LAYOUTS
from ptlearn.glucose.readers.exports.vendors.named import KEYS, Match, joined, named_layouts
from ptlearn.readers.files.archives import Member, members, unpack

_MOST_SHOWN = 3  # tables described in one message
_MOST_NAMES = 30  # of a table's columns shown


class Download(NamedTuple):
    tables: list[Rows]
    unread: list[Section]

    def advice(self) -> str:
        """The end of an error: what was not read, and how to have it read."""
        if not self.unread:
            return ""
        found = "; ".join(_describe(section) for section in self.unread[:_MOST_SHOWN])
        more = f"; and {len(self.unread) - _MOST_SHOWN} more" if len(self.unread) > _MOST_SHOWN else ""
        if all(section.form for section in self.unread):
            return f" What was not read: {found}{more}."
        return (
            f" What was not read: {found}{more}. Name the columns with "
            "columns={'time': ..., 'glucose': ..., 'bolus': ..., 'meals': ...}, or +env.columns.glucose=... "
            "and the like on the command line. Where one column holds values of several kinds, use read_cgm."
        )


def open_download(
    path: PathLike | Iterable[PathLike], columns: Mapping[str, str] | None, encoding: str | None, account: Account
) -> Download:
    chosen = _checked_columns(columns)
    layouts = _Layouts(chosen)
    download = Download([], [])
    headers: list[str] = []
    for section in _sections(path, layouts, encoding, account):
        headers += section.header
        found = layouts.match(section.header or section.rows[0], section.sheet)
        download.tables.extend(_rows(section, layout, positions) for layout, positions in found)
        if found:
            account.rows_read += len(section.rows)
        else:
            download.unread.append(section)
    for name in chosen.values():
        if squash(name) not in map(squash, headers):
            raise DataError(f"The download has no column {name!r}. {suggest(name, dict.fromkeys(headers))}")
    account.drop("files or tables of no known layout", len(download.unread))
    return download


def has_known_layout(file: Member, encoding: str | None) -> bool:
    """Whether it holds a vendor's header, even if the rows under that are damaged."""
    layouts = _Layouts({})
    with suppress(DataError):
        for member in unpack(file):
            with suppress(DataError):
                for section in read_sections(member, layouts.opens_table, encoding, Account()):
                    layouts.opens_table(section.header)  # JSON's keys have not been tried yet
    return bool(layouts.vendors)


def _checked_columns(columns: Mapping[str, str] | None) -> dict[str, str]:
    if not isinstance(columns, Mapping | None):
        raise DataError(f"columns must map keys such as 'glucose' to header names, not {columns!r}.")
    for key, name in (columns or {}).items():
        if isinstance(name, Sequence) and not isinstance(name, str):
            raise DataError(f"columns has a list for {key!r}. Name one column here, or add several with read_cgm.")
    chosen = {key: str(name) for key, name in (columns or {}).items() if name is not None}
    for key in chosen:
        check_choice("columns", key, KEYS)
    values = [squash(chosen[signal]) for signal in set(kinds.SIGNALS.values()) & chosen.keys()]
    if len(set(values)) < len(values):
        raise DataError(
            "columns names one column for two signals. Where it holds several kinds of value, use read_cgm."
        )
    return chosen


class _Layouts:
    """The vendors' layouts, and those that the user's column names make."""

    def __init__(self, chosen: Mapping[str, str]) -> None:
        self.chosen = {role: squash(name) for role, name in chosen.items()}
        self.named = named_layouts(chosen)
        self.vendors: set[str] = set()  # those that some header has named so far

    def match(self, row: Row, sheet: str | None = None) -> list[Match]:
        """All that fit, of one vendor: a table may hold readings and treatments side by side."""
        names = [squash(cell) for cell in row]
        if len(names) < 2:
            return []
        found = [(layout, positions) for layout in LAYOUTS if (positions := layout.find(names))]
        found = [each for each in found if each[0].vendor == found[0][0].vendor and self._belongs(each[0], sheet)]
        self.vendors.update(layout.vendor for layout, _ in found if not layout.sheet)
        # In a vendor's table the user's names come first, and the vendor's rules still hold.
        for layout, positions in found:
            roles = layout.columns.keys() & self.chosen.keys()
            positions.update({role: names.index(self.chosen[role]) for role in roles if self.chosen[role] in names})
        taken = {role for _, positions in found for role in positions}
        others = [layout for signal, layout in self.named.items() if signal not in taken]
        return found + joined([(layout, positions) for layout in others if (positions := layout.find(names))])

    def _belongs(self, layout: Layout, sheet: str | None) -> bool:
        """`sheet` is None while files are being split, when the vendor may be yet to show."""
        if layout.sheet is None or sheet is None:
            return True
        return layout.vendor in self.vendors and bool(re.search(layout.sheet, squash(sheet), re.VERBOSE))

    def opens_table(self, row: Row) -> bool:
        return bool(self.match(row))


def _sections(
    path: PathLike | Iterable[PathLike], layouts: _Layouts, encoding: str | None, account: Account
) -> list[Section]:
    """Files go by number, since their names often hold the person's."""
    files = list(members(path))
    sections = []
    for number, file in enumerate(files, 1):
        source = f"file {number} of the download" if len(files) > 1 else "the download"
        found = read_sections(file._replace(source=source), layouts.opens_table, encoding, account)
        sections += [replace(each, sheet=each.sheet or PurePath(file.source).stem) for each in found]
    return sections


def _rows(section: Section, layout: Layout, positions: Mapping[str, int]) -> Rows:
    columns = {role: _clean(section.cells(k)) for role, k in positions.items()}
    if layout.survey:
        whole = pd.DataFrame({k: _clean(section.cells(k)) for k in range(len(section.header))})
        columns |= layout.survey(Table(section.source, whole.set_axis(list(section.header), axis=1)), positions)
    frame = pd.DataFrame(columns).set_axis(pd.Index(section.numbers))
    headers = {role: section.header[k].strip() for role, k in positions.items() if section.header}
    return Rows(Table(section.source, frame), layout, headers, section.title)


def _clean(cells: Sequence[str]) -> pd.Series:
    text = as_text(pd.Series(cells, dtype="str"))
    return text.mask(is_blank(text), "")


def _describe(section: Section) -> str:
    if section.form:
        return f"{section.source} is {section.form}"
    if not section.header:
        return f"{section.source} has no table under a header"
    more = ", ..." if len(section.header) > _MOST_NAMES else ""
    return f"{section.source} has the columns {', '.join(map(repr, section.header[:_MOST_NAMES]))}{more}"
