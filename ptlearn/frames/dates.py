"""Reading dates and times, with day and month told apart once for all of a person's files."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import check_choice
from ptlearn.frames.table import Table
from ptlearn.frames.text import as_text

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?(z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
_DATE_THEN_CLOCK = r"^(.*?)(?:^|[ ,t]+|,? at )(\d{1,2}:\d\d.*)$"
_YEAR_LAST = r"^(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(\d{4}|\d\d)\.?$"
_MOST_SPELLINGS = 50_000  # distinct dates; more than a century of days means that the column holds none
_FEW_YEARS = 3  # a last field with more values than this, and than the first field, is likelier a day
_MOST_SECONDS = 9e9  # 285 years, which pandas can hold in any of its units
_LAST_SHORT_YEAR = "68"  # two-digit years run from 1969 to 2068, as in POSIX


class Times(NamedTuple):
    local: pd.Series  # as written; NaT where unreadable
    offsets: pd.Series  # from UTC; NaT where no zone is written
    has_clock: np.ndarray


def read_times(columns: Sequence[tuple[Table, pd.Series]], dayfirst: bool | None, account: Account) -> list[Times]:
    check_choice("dayfirst", dayfirst, [None, True, False])
    parts = [_split(column) for _, column in columns]
    if dayfirst is None:
        dayfirst = _decide_order([(*each, dates) for each, (dates, _) in zip(columns, parts, strict=True)], account)
    results = []
    for dates, clocks in parts:
        date_codes, distinct_dates = pd.factorize(dates)
        clock_codes, distinct_clocks = pd.factorize(clocks)
        days = _parse_dates(pd.Series(distinct_dates), dayfirst).to_numpy()[date_codes]
        since_midnight, offsets = (each.to_numpy()[clock_codes] for each in _parse_clocks(pd.Series(distinct_clocks)))
        local = pd.Series(days + since_midnight, dates.index)
        results.append(Times(local, pd.Series(offsets, dates.index), (clocks != "").to_numpy()))
    return results


def as_durations(seconds: pd.Series) -> pd.Series:
    """NaT for a blank, and for a count beyond all reason. pandas raises for that, and pandas 2 at times for a blank."""
    counts = seconds.to_numpy(float, na_value=np.nan)
    microseconds = np.where(abs(counts) < _MOST_SECONDS, counts, np.nan) * 1e6
    return pd.Series(microseconds.round().astype("timedelta64[us]"), seconds.index)


def from_unix(seconds: pd.Series) -> pd.Series:
    return pd.Series(np.datetime64(0, "us") + as_durations(seconds).to_numpy(), seconds.index)


def as_clocks(column: pd.Series) -> pd.Series:
    """Text in which a time of day that was kept as a duration since midnight, "0 days 08:15:00", is "08:15:00"."""
    text = as_text(column)
    if text.str.contains(" day", regex=False).any():
        text = text.str.replace(r"^1 days?(,? 0?0:00:00)?$", "24:00:00", regex=True).replace("0 days", "00:00:00")
        text = text.str.replace(r"^0 days?,? ", "", regex=True)
    return text


def _split(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Each cell's date and clock. There are few distinct ones of each, so parsing them one by one is quick."""
    text = as_text(column).str.lower()
    timed = text.str.contains(r"\d:\d\d")
    dates = text.str.replace(_DATE_THEN_CLOCK, r"\1", regex=True)
    clocks = text.str.replace(_DATE_THEN_CLOCK, r"\2", regex=True).where(timed, "")
    if pd.api.types.is_datetime64_any_dtype(column):
        clocks = clocks.where(timed, "00:00")
    return dates, clocks


def _decide_order(columns: list[tuple[Table, pd.Series, pd.Series]], account: Account) -> bool:
    proofs = {}
    doubt = None
    for table, column, dates in columns:
        fields = dates.drop_duplicates()[:_MOST_SPELLINGS].str.extract(_YEAR_LAST).dropna().astype(int)
        first, second, year = (fields[k] for k in range(3))
        if (year < 100).all() and year.nunique() > max(_FEW_YEARS, first.nunique()):
            raise table.refuse(column, column.index.isin(fields.index), "may start with its year. Write years in full.")
        for is_dayfirst, proves in ((True, (first > 12) & (second <= 12)), (False, (second > 12) & (first <= 12))):
            if proves.any():
                proofs[is_dayfirst] = table, column, column.index.isin(fields.index[proves])
        if (first != second).any():
            doubt = doubt or (table, column, column.index.isin(fields.index[first != second]))
    if len(proofs) == 2:
        table, column, rows = proofs[False]
        other, cells, others = proofs[True]
        rival = f"{other.source}, row {cells.index[others][0]}"
        raise table.refuse(column, rows, f"is month-first, but {rival} is day-first. Mend one, or set `dayfirst`.")
    if proofs:
        account.assume(f"Dates are {'day' if True in proofs else 'month'}-first, as some can be read no other way.")
    elif doubt:
        raise doubt[0].refuse(*doubt[1:], "fits day-first and month-first. Set `dayfirst` to true or false.")
    return True in proofs


def _parse_dates(dates: pd.Series, dayfirst: bool) -> pd.Series:
    fields = dates[:_MOST_SPELLINGS].str.extract(_YEAR_LAST)
    day = fields[0 if dayfirst else 1]
    month = fields[1 if dayfirst else 0]
    year = fields[2]
    year = year.mask(year.str.len() == 2, np.where(year > _LAST_SHORT_YEAR, "19", "20") + year)
    ordered = (year + "-" + month + "-" + day).reindex(dates.index).fillna(dates.str.replace(r"[/.]", "-", regex=True))
    parsed = pd.to_datetime(ordered, format="%Y-%m-%d", errors="coerce").astype("datetime64[us]")
    # Month names, and 20240131. The parser would make up a missing day or year, so both must be there.
    spelt = parsed.isna() & dates.str.fullmatch(r"\d{8}|(?:.*\d\D+\d.*)") & dates.str.contains(r"[a-z]{3}|^\d{8}$")
    with warnings.catch_warnings(action="ignore"):
        found = pd.to_datetime(dates[spelt][:_MOST_SPELLINGS], format="mixed", dayfirst=False, errors="coerce")
    return parsed.fillna(found.astype("datetime64[us]"))


def _parse_clocks(clocks: pd.Series) -> tuple[pd.Series, pd.Series]:
    fields = clocks.mask(clocks == "", "0:00").str.extract(f"^{_CLOCK}$")
    hour, minute, second = (fields[k].str.replace(",", ".").astype(float) for k in range(3))
    hour = hour.where(fields[3].isna(), hour % 12 + 12 * (fields[3] == "p"))
    seconds = (3600 * hour + 60 * minute + second.fillna(0)).where((hour <= 24) & (minute < 60))
    zone = fields[4].str.replace(r"z|utc|gmt", "+00", regex=True).str.replace(":", "").str.pad(5, "right", "0")
    offset = zone.str[:3].astype(float) * 3600 + (zone.str[0] + zone.str[3:]).astype(float) * 60
    return as_durations(seconds), as_durations(offset)
