"""The times of visits and of ends on one scale, and where each subject's follow-up starts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.data.survival import Survival
from ptlearn.errors import DataError, counted
from ptlearn.frames.missing import warn_of_codes
from ptlearn.frames.numbers import Numbers, common_marks, without_unit
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text, is_blank
from ptlearn.frames.times import read_time_column

_FIRST_COMPACT_DATE, _LAST_COMPACT_DATE = 19e6, 22e6  # as in 20240131
_MONTH = r"(?:0?[1-9]|1[0-2])\.(?:19|20)\d\d"  # which would pass for a number


class Times(NamedTuple):
    """For each row, and NaN for a blank."""

    visits: np.ndarray
    ends: np.ndarray
    unit: str | None  # "days" or "months" for dates. None for plain numbers, whose 0 means something.


def read_visits_and_ends(
    table: Table, subjects: np.ndarray, conventions: Conventions, end: str, numbers: Numbers
) -> Times:
    time_column, end_column = table.column(conventions.time), table.column(end)
    visits, dated = _read_filled(table, [time_column], subjects, conventions, numbers)
    unit = "days" if dated else None if _are_numbers(time_column, numbers) else "months"
    if not _are_numbers(end_column, numbers) and unit:
        # Dates count from the earliest among them, so both columns are read at once.
        both, _ = _read_filled(table, [time_column, end_column], subjects, conventions, numbers)
        return Times(both[: len(visits)], both[len(visits) :], unit)

    _refuse_two_units(table, time_column, end_column)
    ends = numbers.require(without_unit(end_column, numbers.account), f"Write it as {time_column.name!r} is written.")
    if unit is None and np.nanmin(ends, initial=np.inf) >= _FIRST_COMPACT_DATE > np.nanmax(visits):
        raise table.refuse(end_column, np.isfinite(ends), f"seems a date, and {time_column.name!r} holds none.")
    warn_of_codes(end, ends, numbers.account)
    if unit:
        numbers.account.assume(f"Column {end!r} counts in {unit} from the subject's first visit.")
        ends = ends + pd.Series(visits).groupby(subjects).transform("min").to_numpy()
    return Times(visits, ends, unit)


def _are_numbers(column: pd.Series, numbers: Numbers) -> bool:
    """By most cells, so that a slip in one is reported as such."""
    cells = column[~is_blank(column)]
    if pd.api.types.is_timedelta64_dtype(cells) or (len(cells) and as_text(cells).str.fullmatch(_MONTH).all()):
        return False
    values, _ = numbers.attempt(without_unit(cells, Account()))
    is_date = (values >= _FIRST_COMPACT_DATE) & (values < _LAST_COMPACT_DATE)
    return bool(2 * (np.isfinite(values) & ~is_date).sum() >= len(cells))


def _refuse_two_units(table: Table, time: pd.Series, end: pd.Series) -> None:
    units = ["".join(marks).strip().lower() for marks in map(common_marks, (time, end)) if marks]
    if len(units) == 2 and not (units[0].startswith(units[1]) or units[1].startswith(units[0])):
        raise table.refuse(end, ~is_blank(end), f"has another unit than {time.name!r}. Write both in one.")


def _read_filled(
    table: Table, columns: list[pd.Series], subjects: np.ndarray, conventions: Conventions, numbers: Numbers
) -> tuple[np.ndarray, bool]:
    """The columns end to end. An error names the last of them."""
    name = str(columns[-1].name)
    alike = len({column.dtype for column in columns}) == 1
    cells = pd.concat(columns if alike else [as_text(column) for column in columns])
    filled = ~is_blank(cells)
    stacked = replace(table, frame=cells[filled].to_frame(name))
    times = np.full(len(cells), np.nan)
    owners = np.tile(subjects, len(columns))[filled]
    times[filled], dated = read_time_column(stacked, owners, replace(conventions, time=name), numbers)
    return times, dated


def set_origin(
    survival: Survival, entries: np.ndarray, time: str, unit: str | None, account: Account
) -> tuple[Survival, np.ndarray]:
    """The grid's start and clock, and what to take from each subject's times so that their entry lies on the start.

    `entries` are the times of the first decisions. Counting the time before one would credit it to the treatment.
    """
    if unit:
        account.assume(f"Time counts in {unit} from each subject's first decision.")
        return replace(
            survival, clock=f"{unit} since first visit", from_first_visit=True, dated=unit == "days"
        ), entries
    entries = entries.clip(min=0)
    distinct, counts = np.unique(entries, return_counts=True)
    if 2 * counts.max() <= len(entries):
        account.assume(
            f"First decisions lie between {time!r} {distinct[0]:g} and {distinct[-1]:g}, so time counts from each "
            f"subject's own: follow-up lasts {survival.until:g} from there."
        )
        return replace(survival, clock=f"{time} since first visit", from_first_visit=True), entries
    start = float(distinct[counts.argmax()])
    survival = replace(survival, clock=time, start=start)
    if start:
        account.assume(f"Follow-up runs from the first decisions, at {time!r} {start:g}, to {survival.until:g}.")
    if len(distinct) > 1:
        account.assume(
            f"{counted(len(entries) - counts.max(), 'subject has', 'subjects have')} their first decision at another "
            f"{time!r} than {start:g}. Their times are moved so that it lies at {start:g}."
        )
    return survival, entries - start


def require_follow_up(survival: Survival, ends: np.ndarray, ended: np.ndarray, source: str) -> None:
    """Kaplan and Meier's estimate stops at the last loss, unless an event follows it."""
    latest = ends == ends.max()
    if survival.place_of(ends).max() < survival.steps and not ended[latest].all():
        raise DataError(
            f"{source}: nobody is followed beyond {ends.max():g} in {survival.clock!r}, so what happens by "
            f"until={survival.until:g} is unknown. Set `until` to at most {ends.max():g}."
        )
