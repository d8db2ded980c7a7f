"""Reading the time columns of one person's device exports, which must agree with each other."""

import re
from collections.abc import Sequence

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.frames.dates import Times, from_unix, read_times
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import as_text
from ptlearn.glucose.readers.losses import MUCH
from ptlearn.glucose.readers.zones import to_one_clock

_MOST = 0.5  # of a column's cells; a few odd ones neither decide its form nor get it refused
_LARGEST_DAY_NUMBER = 1e5  # the year 2173; a larger number is a Unix time
_LARGEST_UNIX_SECOND = 1e11  # the year 5138; a larger number counts milliseconds
_UNIX_TIME = r"\d{10}(?:\d{3})?(?:\.\d+)?"
_UTC_HEADER = r"(utc|\bgmt)\b(?! ?[-+]\d)"
_UNIX_EPOCH_DAY = 25569  # 1970-01-01 in a spreadsheet


def read_device_times(
    columns: Sequence[tuple[Table, pd.Series]], dayfirst: bool | None, account: Account, timezone: str | None = None
) -> list[Times]:
    """The times of each column, on one clock. They are read together, so that one file can settle another."""
    stamps = [(table, _from_serial(column, account)) for table, column in columns]
    all_times = read_times(stamps, dayfirst, account)
    marked = [
        times._replace(offsets=times.offsets.fillna(pd.Timedelta(0))) if _unmarked_utc(column) else times
        for (_, column), times in zip(columns, all_times, strict=True)
    ]
    return to_one_clock([table.source for table, _ in columns], marked, timezone, account)


def is_utc(column: pd.Series) -> bool:
    text = as_text(column)
    return _unmarked_utc(column) or text[text != ""].str.contains(r"(?i)\d ?(?:z|utc|gmt|\+00:?00)$").mean() >= _MOST


def _unmarked_utc(column: pd.Series) -> bool:
    """Whether the times are in UTC though no cell says so."""
    return bool(re.search(_UTC_HEADER, fold(column.name))) or as_text(column).str.fullmatch(_UNIX_TIME).mean() >= _MOST


def placed_rows(table: Table, signal: str, written: pd.Series, times: Times, account: Account) -> pd.Series:
    """A mask of the rows that have both a date and a time of day."""
    readable = times.local.notna()
    placed = readable & times.has_clock
    if placed.mean() < _MOST:
        raise table.refuse(written, ~placed, "is not a date with a time of day, nor are most of the others.")
    account.drop(f"{signal} rows with an unreadable time", (~readable).sum())
    account.drop(f"{signal} rows with a date but no time", (readable & ~placed).sum())
    if (~placed).sum() > max(1, MUCH * len(placed)):  # a single one is likelier a row of totals or units
        account.warn(
            "much_dropped",
            f"{(~placed).sum():,} of {len(placed):,} {signal} rows were dropped, as column {written.name!r} has no "
            f"date with a time of day there. The first is row {written.index[~placed][0]}. Mend those times.",
        )
    return placed


def _from_serial(column: pd.Series, account: Account) -> pd.Series:
    """Times written as numbers: a spreadsheet's days, or Unix seconds or milliseconds."""
    text = as_text(column)
    numeric = text.str.fullmatch(r"\d{5}(?:\.\d+)?|" + _UNIX_TIME)
    if numeric.mean() < _MOST:
        return column
    values = text.where(numeric).astype(float)
    if values.median() < _LARGEST_DAY_NUMBER:
        account.assume(f"Column {column.name!r} holds spreadsheet day numbers.")
        seconds = (values - _UNIX_EPOCH_DAY) * 86400
    else:
        account.assume(f"Column {column.name!r} holds Unix times, in UTC.")
        seconds = values / 1000 if values.median() > _LARGEST_UNIX_SECOND else values
    return from_unix(seconds.round())
