"""The column that orders a subject's rows, as numbers."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.frames.dates import read_times
from ptlearn.frames.labels import places_in
from ptlearn.frames.numbers import Numbers, without_unit
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text

DAY = pd.Timedelta(days=1)
_DURATION = r"^(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?$"
_HALF_A_DAY = 0.499  # days; a clock that falls back this far has likelier gone on past midnight
_IN_ORDER = 0.75  # of steps that rise; with more, the rows were not shuffled, and a fall is a new day
_ENOUGH_STEPS = 10  # fewer may rise so often by chance
_NIGHT_GAP = 0.25  # of the longest gap by day; times this close across midnight belong together


def read_time_column(
    table: Table, subjects: np.ndarray, conventions: Conventions, numbers: Numbers
) -> tuple[np.ndarray, bool]:
    """The times as numbers, and whether they were dates, which count in days."""
    name = str(conventions.time)
    column = table.column(name)
    if name in conventions.order:
        places = places_in(table, column, conventions.order[name])
        return np.unique(places, return_inverse=True)[1].astype(float), False
    if pd.api.types.is_timedelta64_dtype(column):
        return (pd.TimedeltaIndex(column) / DAY).to_numpy(), True
    months = _as_months(column)
    if months is not None:
        numbers.account.assume(f"Column {name!r} holds a month and a year, and time counts in months.")
        return months, False
    elapsed = _as_durations(column)
    if elapsed is not None:
        return elapsed, True
    values = _as_numbers(table, column, numbers)
    if values is not None:
        return values, False
    if not as_text(column[:1]).str.match(r"\d{1,2}:").all():
        return _as_days(table, column, conventions.dayfirst, numbers.account), True
    days = _as_days(table, "2000-01-01 " + as_text(column), conventions.dayfirst, numbers.account)
    _refuse_past_midnight(table, column, subjects, days)
    return days, True


def _as_numbers(table: Table, column: pd.Series, numbers: Numbers) -> np.ndarray | None:
    first = as_text(column[:1]).iloc[0]
    if any(mark in first[1:] for mark in ":/") or first.count("-") >= 2 or first.count(".") >= 2:
        return None
    values, unread = numbers.attempt(without_unit(column, numbers.account))
    if unread.any() and np.isfinite(values).any():
        raise table.refuse(column, unread, f"is not a number, though other times are. {_naming_visits(column)}")
    return None if unread.any() or _are_compact_dates(values) else values


def _as_days(table: Table, column: pd.Series, dayfirst: bool | None, account: Account) -> np.ndarray:
    ((local, offsets, _),) = read_times([(table, column)], dayfirst, account)
    if local.isna().any():
        raise table.refuse(column, local.isna(), f"is neither a number nor a date. {_naming_visits(column)}")
    instants = local - offsets.fillna(pd.Timedelta(0))
    return ((instants - instants.min()) / DAY).to_numpy()


def _naming_visits(column: pd.Series) -> str:
    return f"If visits have names, list them from first to last in `order`, as in order={{{column.name!r}: [...]}}."


def _fields(column: pd.Series, form: str) -> pd.DataFrame | None:
    """The numbers in the form's groups, if every cell has that form."""
    if not all(as_text(cells).str.match(form).all() for cells in (column[:1], column)):
        return None
    return as_text(column).str.extract(form).astype(float)


def _as_months(column: pd.Series) -> np.ndarray | None:
    month = r"(?P<month>0?[1-9]|1[0-2])"
    year = r"(?P<year>(?:19|20)\d\d)"
    for form in (f"^{month}[-/.]{year}$", f"^{year}[-/]{month}$"):
        fields = _fields(column, form)
        if fields is not None:
            return (12 * fields["year"] + fields["month"]).to_numpy()
    return None


def _as_durations(column: pd.Series) -> np.ndarray | None:
    """Times such as 26:30 or "1 day, 2:30:00", in days. None if all could be read off a clock."""
    fields = _fields(column, _DURATION)
    if fields is None or (fields["days"].isna() & (fields["hours"] < 24)).all():
        return None
    return fields.fillna(0).to_numpy() @ np.array([86400, 3600, 60, 1]) / 86400


def _are_compact_dates(values: np.ndarray) -> bool:
    """Whether numbers are dates such as 20240131, between which a month's end is no gap."""
    month = values // 100 % 100
    day = values % 100
    return bool(((values > 19e6) & (values < 22e6) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all())


def _refuse_past_midnight(table: Table, column: pd.Series, subjects: np.ndarray, days: np.ndarray) -> None:
    """Sorting by the clock would put the next morning before the evening."""
    clocks = pd.Series(days)
    steps = clocks.groupby(subjects).diff().to_numpy()
    falls = steps < 0
    rises = (steps > 0).sum()
    mostly_rising = rises >= _IN_ORDER * max(rises + falls.sum(), _ENOUGH_STEPS)
    crossing = falls & (mostly_rising or (steps[falls] < -_HALF_A_DAY).all())

    # Shuffled rows show it only by lying close on both sides of midnight.
    gaps = clocks.sort_values().groupby(pd.Series(subjects)).diff().sort_index().to_numpy()
    span = (clocks.groupby(subjects).transform("max") - clocks.groupby(subjects).transform("min")).to_numpy()
    crossing |= (gaps > _HALF_A_DAY) & (1 - span <= _NIGHT_GAP * gaps)
    if crossing.any():
        raise table.refuse(
            column, crossing, "has no date, and this subject's times seem to cross midnight. Write dates with them."
        )
