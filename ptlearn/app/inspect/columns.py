"""Each column of a table, read as the readers would read it: its type, blanks and range."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ptlearn.app.inspect import names
from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.frames.dates import read_times
from ptlearn.frames.labels import as_labels
from ptlearn.frames.missing import likely_codes
from ptlearn.frames.numbers import OPENING_ROWS, Numbers, without_unit
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text, is_blank

NUMBER, DATE, CLOCK, CATEGORY, TEXT, EMPTY = "number", "date", "time", "category", "text", "empty"
UNIX_TIME = 1e9  # seconds; any larger count is a date since 2001
_MOST_LEVELS = 30  # of a category; more are names or free text
_MOST_STRAYS = 5  # distinct words in a column that still counts as numbers
_MOSTLY = 0.7  # of the filled cells
_LEVELS_SHOWN = 6
_SECONDS_A_DAY = 86_400
_A_DATE = r"(?i)\d[-/.] ?\d+[-/.] ?\d|\d[ -]?[a-z]{3,9}[ ,-]*\d\d|[a-z]{3} \d+, \d{4}"


@dataclass(eq=False)
class Column:
    name: str
    kind: str
    values: np.ndarray  # NaN for a blank; a date counts in days, and a label by its place in `labels`
    labels: list[str] = field(default_factory=list)
    codes: list[int | str] = field(default_factory=list)  # numbers and words that seem to stand for a blank
    extent: str = ""  # of dates and times
    origin: float = 0.0  # of dates: the day, since 1970, from which `values` count
    place: int = 0
    nameable: bool = True  # whether a command can pick it by its name
    parts: tuple["Column", ...] = ()  # of a time that the file keeps as a date and an hour

    def says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self.words))

    @cached_property
    def words(self) -> str:
        return names.words_of(self.name)

    @cached_property
    def filled(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @cached_property
    def distinct(self) -> np.ndarray:
        return np.unique(self.values[self.filled])

    @property
    def is_whole(self) -> bool:
        return self.kind == NUMBER and bool((self.distinct % 1 == 0).all())

    @property
    def is_flag(self) -> bool:
        return self.kind == NUMBER and bool(np.isin(self.distinct, (0, 1)).all())

    def row(self, private: bool) -> list[str]:
        """Its name, type, blanks and range. The values of a `private` column are only counted."""
        kind = "whole number" if self.is_whole else self.kind
        if self.is_flag and len(self.distinct) == 2:
            kind = "yes or no"
        blanks = (~self.filled).sum()
        share = f"{blanks:,} ({blanks / len(self.values):.0%})" if blanks else "0"
        # A label that fills its column, or labels that never recur, may be a serial number or names.
        telling = self.kind == TEXT or (self.kind == CATEGORY and len(self.labels) in (1, self.filled.sum()))
        hidden = private or telling or self.says(f"{names.PRIVATE}|{names.STAFF}|{names.SUBJECT}")
        return [self.name or "(no name)", kind, share, self._count() if hidden else self._range()]

    def _count(self) -> str:
        return "one value" if len(self.distinct) == 1 else f"{len(self.distinct):,} different values"

    def _range(self) -> str:
        if self.kind == CATEGORY:
            more = len(self.labels) - _LEVELS_SHOWN
            between = "; " if any("," in label for label in self.labels) else ", "
            return between.join(self.labels[:_LEVELS_SHOWN]) + (f" and {more} more" if more > 0 else "")
        if self.kind != NUMBER:
            return self.extent
        ends = " to ".join(dict.fromkeys(f"{end:.6g}" for end in self.distinct[[0, -1]]))
        return ends + (f", and {', '.join(map(str, self.codes))} counted as blank" if self.codes else "")


def read_columns(table: Table) -> list[Column]:
    numbers = Numbers(table, Account())
    spellings = Counter(map(fold, table.frame.columns))
    columns = []
    for place, (name, cells) in enumerate(table.frame.items()):
        column = _read(" ".join(str(name).split()), cells.rename(str(name)), numbers)
        column.place = place
        column.nameable = bool(fold(name)) and spellings[fold(name)] == 1 and column.name.isprintable()
        columns.append(column)
    return columns


def _read(name: str, cells: pd.Series, numbers: Numbers) -> Column:
    blank = is_blank(cells)
    if blank.all():
        return Column(name, EMPTY, np.full(len(cells), np.nan))
    is_labelled = isinstance(cells.dtype, pd.CategoricalDtype)
    found = None if is_labelled else _as_times(name, cells, blank, numbers.table) or _as_numbers(name, cells, numbers)
    if found:
        return found
    codes, labels = as_labels(cells, Account())
    kind = CATEGORY if len(labels) <= _MOST_LEVELS else TEXT
    return Column(name, kind, np.where(codes < 0, np.nan, codes), labels)


def _as_numbers(name: str, cells: pd.Series, numbers: Numbers) -> Column | None:
    try:
        values, unread = numbers.attempt(cells)
        if unread.any() and not as_text(cells[unread][:1]).iloc[0][:1].isalpha():
            values, unread = numbers.attempt(without_unit(cells, Account()))
    except DataError:  # only the decimal mark is in doubt, which the trial of the command brings up
        values, unread = Numbers(numbers.table, Account(), ".").attempt(cells)
    values = np.where(unread, np.nan, values)
    strays = as_text(cells[unread]).unique().tolist()
    if np.isfinite(values).sum() <= _MOSTLY * (np.isfinite(values) | unread).sum() or len(strays) > _MOST_STRAYS:
        return None
    codes = [int(code) for code in likely_codes(values)]
    return Column(name, NUMBER, np.where(np.isin(values, codes), np.nan, values), codes=[*codes, *strays])


def _as_times(name: str, cells: pd.Series, blank: np.ndarray, table: Table) -> Column | None:
    if pd.api.types.is_numeric_dtype(cells):
        return None
    opening = as_text(cells[~blank][:OPENING_ROWS])
    if pd.api.types.is_timedelta64_dtype(cells) or opening.str.match(r"\d+:\d\d").all():
        codes, clocks = pd.factorize(as_text(cells).str.zfill(5).mask(blank), sort=True)
        ends = (cells.min(), cells.max()) if pd.api.types.is_timedelta64_dtype(cells) else (clocks[0], clocks[-1])
        return Column(name, CLOCK, np.where(codes < 0, np.nan, codes), extent="{} to {}".format(*ends))
    if opening.str.contains(_A_DATE).mean() < _MOSTLY:
        return None
    for dayfirst in (None, True):
        with suppress(DataError):
            times = read_times([(table, cells)], dayfirst, Account())[0].local
            if times.notna().sum() > _MOSTLY * (~blank).sum():
                days = ((times - times.min()) / pd.Timedelta(days=1)).to_numpy(float)
                doubt = ", if the day comes first" if dayfirst else ""
                extent = f"{times.min().date()} to {times.max().date()}{doubt}"
                return Column(name, DATE, days, extent=extent, origin=times.min().timestamp() / _SECONDS_A_DAY)
    return None
