"""A time that is spread over several columns, such as a date and an hour, from the coarsest to the finest."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.conventions import Conventions
from ptlearn.frames.dates import as_clocks, read_times
from ptlearn.frames.labels import places_in
from ptlearn.frames.numbers import Numbers, without_unit
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text
from ptlearn.frames.times import DAY, read_time_column

Cycles = dict[str, list[float]]  # for a column, the value at which it starts, and that at which it would start again
_KNOWN_CYCLES = {  # by the column's name; they hold even where the rows fill only a part of them
    r"\b(hours?|hrs?|h|stunde|heure|hora)\b": [0.0, 24.0],
    r"\b(min(ute)?s?|sec(ond)?s?)\b": [0.0, 60.0],
    r"\b(months?|monat|mois|mes)\b": [1.0, 13.0],
}
_YEARS = (1800, 2200)


class VisitTimes(NamedTuple):
    times: np.ndarray  # in days if dated, and otherwise in the units of the last column
    dated: bool
    cycles: Cycles


def read_visit_times(table: Table, subjects: np.ndarray, conventions: Conventions, numbers: Numbers) -> VisitTimes:
    """From the one or more columns of `conventions.time`."""
    columns = [table.column(name) for name in conventions.time_columns]
    if len(columns) == 1:
        return VisitTimes(*read_time_column(table, subjects, conventions, numbers), {})
    times, dated, finer = _read_coarsest(table, columns, subjects, conventions, numbers)
    unit = min(1.0, np.diff(np.unique(times)).min(initial=1.0))  # the stretch that the next column divides
    cycles = {}
    for column in finer:
        name = str(column.name)
        if name not in conventions.order and as_clocks(column[:1]).str.match(r"\d{1,2}:\d\d").all():
            times, dated, unit = times + _read_clock(table, column, numbers), True, 1 / 86400
            continue
        values, cycles[name] = _read_cycle(table, column, conventions, numbers)
        start, end = cycles[name]
        if dated:
            unit /= end - start
            times = times + (values - start) * unit
        else:
            times = times / unit * (end - start) + values - start
            unit = min(1.0, np.diff(np.unique(values)).min(initial=1.0))
    counted_in = "days" if dated else f"the units of {columns[-1].name!r}"
    listed = ", then ".join(map(repr, conventions.time_columns))
    numbers.account.assume(f"Rows are ordered by {listed}, and time counts in {counted_in}.")
    return VisitTimes(times, dated, cycles)


def _read_coarsest(
    table: Table, columns: list[pd.Series], subjects: np.ndarray, conventions: Conventions, numbers: Numbers
) -> tuple[np.ndarray, bool, list[pd.Series]]:
    """Its times, whether they are dates, and the columns that are left. A year, a month and a day make one date."""
    first, *finer = columns
    name = str(first.name)
    if name in conventions.order:
        return places_in(table, first, conventions.order[name]).astype(float), False, finer
    if as_text(first[:1]).str.match(r"\d{1,2}:\d\d").all():
        raise table.refuse(first, np.ones(len(first), dtype=bool), "is a clock. List `time` from coarsest to finest.")
    times, dated = read_time_column(table, subjects, replace(conventions, time=name), numbers)
    if dated and np.abs(times - times.round()).max() < 1.01 / 24:  # daylight saving moves a zone's midnight
        times = times.round()
    if len(finer) < 2 or dated or times.min() < _YEARS[0] or times.max() > _YEARS[1]:
        return times, dated, finer
    months, days = (_read_cycle(table, column, conventions, numbers)[0] for column in finer[:2])
    if not (np.isin(months, range(1, 13)).all() and re.search(r"\b(day|tag|jour|d[ií]a|dd?)\b", fold(finer[1].name))):
        return times, dated, finer
    dates = pd.to_datetime(pd.DataFrame({"year": times, "month": months, "day": days}), errors="coerce")
    if dates.isna().any():
        raise table.refuse(finer[1], dates.isna().to_numpy(), "is no day of that month.")
    return ((dates - dates.min()) / DAY).to_numpy(), True, finer[2:]


def _read_clock(table: Table, column: pd.Series, numbers: Numbers) -> np.ndarray:
    """In days since midnight."""
    ((local, offsets, has_clock),) = read_times([(table, "2000-01-01 " + as_clocks(column))], False, numbers.account)
    unread = local.isna().to_numpy() | ~has_clock
    if unread.any():
        raise table.refuse(column, unread, "is no time of day, such as 08:30.")
    return ((local - offsets.fillna(pd.Timedelta(0)) - pd.Timestamp("2000-01-01")) / DAY).to_numpy()


def _read_cycle(
    table: Table, column: pd.Series, conventions: Conventions, numbers: Numbers
) -> tuple[np.ndarray, list[float]]:
    """A finer column's values and their cycle. A policy keeps its data's, since a few rows do not show one."""
    name = str(column.name)
    if name in conventions.order:
        return places_in(table, column, conventions.order[name]) + 1.0, [1.0, len(conventions.order[name]) + 1.0]
    values, unread = numbers.attempt(without_unit(column, numbers.account))
    if unread.any() or column.dtype.kind == "M":
        raise table.refuse(
            column,
            unread | (column.dtype.kind == "M"),
            "is neither a number nor a clock. List `time` from coarsest to finest, and any names from first to last "
            f"in `order`, as in order={{{name!r}: [...]}}.",
        )
    low, high = float(values.min()), float(values.max())
    stored = [conventions.time_cycles[name]] if name in conventions.time_cycles else []
    for start, end in [*stored, *(cycle for form, cycle in _KNOWN_CYCLES.items() if re.search(form, fold(name)))]:
        if start <= low and high <= end and high - low < end - start:  # hours may run from 1 to 24
            return values, [start, end]
    gaps = np.diff(np.unique(values))
    return values, [low, high + (float(gaps.min()) if len(gaps) else 1.0)]
