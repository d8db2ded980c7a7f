"""How and when each subject's follow-up ended, from cells on any of their rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptlearn.errors import DataError, suggest
from ptlearn.frames.flags import read_flags
from ptlearn.frames.labels import keys_of, label_key
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.readers.study.options import as_names
from ptlearn.readers.survival.timing import Times

_MOST_ROWS = 6  # quoted in one error


class Marker(NamedTuple):
    """Where an event is written: in a column of flags, or as some of a column's codes."""

    option: str
    column: str
    codes: list[str]

    @classmethod
    def of(cls, option: str, given: Any) -> "Marker":
        if isinstance(given, str | int):
            return cls(option, str(given), [])
        if isinstance(given, Mapping) and len(given) == 1:
            ((column, codes),) = given.items()
            if as_names(codes):
                return cls(option, str(column), as_names(codes))
        raise DataError(f"{option} names a column of flags, or a column and its code as {{status: 2}}, not {given!r}.")

    @property
    def name(self) -> str:
        return f"{self.column}={' or '.join(self.codes)}" if self.codes else self.column

    def read(self, table: Table, numbers: Numbers) -> np.ndarray:
        """1, 0 or NaN for each row."""
        column = table.column(self.column)
        flags = self._match(table, column, numbers) if self.codes else self._flags(table, column, numbers)
        return np.where(np.isin(flags, (0, 1)) & ~is_blank(column), flags, np.nan)

    def _flags(self, table: Table, column: pd.Series, numbers: Numbers) -> np.ndarray:
        try:
            sure, possible = (read_flags(table, column, numbers, blank) for blank in (False, True))
        except DataError as error:
            raise DataError(
                f"{error} For a status code, say which value is meant, as in {self.option}={{{self.column!r}: CODE}}. "
                f"It holds {', '.join(_values(column)[:_MOST_ROWS])}."
            ) from None
        return np.where(sure == possible, sure, np.nan)

    def _match(self, table: Table, column: pd.Series, numbers: Numbers) -> np.ndarray:
        labelled = {f"{code:g}": label for label, code in table.codes_of(self.column).items()}
        wanted = keys_of(labelled.get(code, code) for code in self.codes)
        keys = _keys(column)
        for code, key in zip(self.codes, _keys(pd.Series(wanted)), strict=True):
            if not (keys == key).any():
                raise DataError(
                    f"{table.source}: column {self.column!r} has no {code!r}. {suggest(code, _values(column))}"
                )
        return keys.isin(_keys(pd.Series(wanted))).to_numpy(float)


def _keys(column: pd.Series) -> pd.Series:
    """A spreadsheet may write the code 2 as 2.00 or 2,0."""
    return label_key(column).str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True)


def _values(column: pd.Series) -> list[str]:
    return sorted(_keys(column[~is_blank(column)]).unique())


class Endings(NamedTuple):
    """For each subject."""

    times: np.ndarray  # NaN where nothing is known of the ending
    event: np.ndarray
    competing: np.ndarray

    def take(self, subjects: np.ndarray) -> "Endings":
        return Endings(*(each[subjects] for each in self))


@dataclass(frozen=True)
class _Records:
    """A table's rows by subject and time. A row with no time comes last."""

    table: Table
    order: np.ndarray
    subjects: np.ndarray
    visits: np.ndarray

    def each(self, values: np.ndarray, how: str) -> np.ndarray:
        """One number for each subject. Blanks are passed over."""
        return pd.Series(values, dtype=float).groupby(self.subjects).agg(how).to_numpy()

    def falls(self, values: np.ndarray) -> np.ndarray:
        """Whether each row's value is below one on an earlier row."""
        return values < pd.Series(values).groupby(self.subjects).cummax().to_numpy()

    def refuse(self, subjects: np.ndarray, names: list[str], cause: str) -> None:
        """If the mask picks any subject, with the rows of the first."""
        if not subjects.any():
            return
        rows = self.order[self.subjects == subjects.argmax()]
        cells = pd.DataFrame({name: as_text(self.table.column(name).iloc[rows]) for name in names})
        quoted = [
            f"row {row} has " + " and ".join(f"{name} {cell[:30] or 'blank'}" for name, cell in each.items())
            for row, each in cells.drop_duplicates()[:_MOST_ROWS].iterrows()
        ]
        others = f" So it is for {subjects.sum():,} subjects in all." if subjects.sum() > 1 else ""
        raise DataError(f"{self.table.source}: of one subject's rows, {'; '.join(quoted)}.{others} {cause}")


def read_endings(
    table: Table, subjects: np.ndarray, times: Times, time: str, end: str, markers: list[Marker], numbers: Numbers
) -> Endings:
    """`markers` are the event's and perhaps the competing event's."""
    order = np.lexsort((times.visits, subjects))
    records = _Records(table, order, subjects[order], times.visits[order])
    ends = times.ends[order]
    last, rises = _last_ends(records, ends, end, numbers)
    event, *others = (
        _one_flag(records, marker.read(table, numbers)[order], ends, rises, marker, end) for marker in markers
    )
    competing = others[0] == 1 if others else np.zeros(len(last), dtype=bool)
    names = list(dict.fromkeys(marker.column for marker in markers))
    records.refuse(competing & (event == 1), names, "Only the first of the two events counts, so flag that alone.")

    if not (event == 0).any() and np.isnan(event).any():
        numbers.account.assume(f"Column {markers[0].column!r} is blank where there was no event.")
        event = np.nan_to_num(event)
    unknown = np.isnan(event) & ~competing
    records.refuse(unknown & ~np.isnan(last), [*names, end], "Say whether the event came, or leave the subject out.")
    records.refuse(
        ~unknown & np.isnan(last),
        [*names, end],
        f"{end!r} must say when the event came or, without one, when follow-up stopped.",
    )
    records.refuse(
        last < records.each(records.visits, "min"),
        [time, end],
        f"Follow-up ends before the first visit. {end!r} must count from the same origin as {time!r}.",
    )
    return Endings(last, event == 1, competing)


def _last_ends(records: _Records, ends: np.ndarray, end: str, numbers: Numbers) -> tuple[np.ndarray, bool]:
    """Each subject's end, and whether the column is each row's own, as in a table of starts and stops."""
    last = records.each(ends, "max")
    differs = last > records.each(ends, "min")
    rises = bool(2 * differs.sum() > (records.each(ends, "count") > 1).sum())
    if rises:
        numbers.account.assume(f"Column {end!r} rises row by row, and a subject's last value ends their follow-up.")
    wrong = records.each(records.falls(ends), "max") == 1 if rises else differs
    records.refuse(wrong, [end], f"{end!r} must be the same on all of them, or rise row by row for every subject.")
    return last, rises


def _one_flag(
    records: _Records, flags: np.ndarray, ends: np.ndarray, rises: bool, marker: Marker, end: str
) -> np.ndarray:
    """1, 0 or NaN for each subject."""
    flagged, last = records.each(flags, "max"), records.each(ends, "max")[records.subjects]
    names = [marker.column, end]
    if rises and (flagged == 1)[records.each(flags == 1, "first") == 0].any():  # so the flags too are each row's own
        early = records.each((flags == 1) & (ends < last), "max") == 1
        records.refuse(early, names, "Rows go on after the event. Keep each subject's rows up to their first event.")
    withdrawn = records.falls(flags) & (rises | ~(records.visits >= last))
    cause = f"{marker.name!r} must be the same on all of them, or be true only at the end."
    records.refuse(records.each(withdrawn, "max") == 1, names, cause)
    return flagged
