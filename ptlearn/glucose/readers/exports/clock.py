"""Putting every event of a download on the person's own clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.frames.dates import Times, as_clocks, as_durations, from_unix
from ptlearn.glucose.readers.device_times import placed_rows, read_device_times
from ptlearn.glucose.readers.exports.events import amounts
from ptlearn.glucose.readers.exports.layout import Rows
from ptlearn.glucose.readers.zones import to_one_clock

_ISO = r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d.*"
_OFFSET = r"^.*:\d\d(?:\.\d+)? ?([-+])(\d\d):?(\d\d)$"
_ZONE_STEP = 15  # minutes; every zone is a multiple of it, and what is left over is a clock's drift
_WIDEST_ZONE = 14 * 60  # minutes from UTC


def place_events(
    picked: Sequence[tuple[Rows, pd.DataFrame]], dayfirst: bool | None, timezone: str | None, account: Account
) -> pd.DataFrame:
    """All the events in one frame, with their `table`'s number and `time`. The first table's zone is preferred."""
    tables = [rows for rows, _ in picked]
    all_times = [_instants(rows, events.index.unique()) for rows, events in picked]
    cells = [_time_cells(*each, dayfirst, account) for each in zip(tables, all_times, strict=True)]
    # Written times are read together, so that one file's dates can settle another's.
    wanted = [k for k, column in enumerate(cells) if len(column)]
    written = read_device_times([(tables[k].table, cells[k]) for k in wanted], dayfirst, account, timezone)
    for k, times in zip(wanted, written, strict=True):
        all_times[k] = _fill_in(tables[k], all_times[k], cells[k], times, account)
    all_times = to_one_clock([rows.table.source for rows in tables], all_times, timezone, account)
    frames = [events.assign(time=all_times[k].local, table=k) for k, (_, events) in enumerate(picked)]
    return pd.concat(frames, ignore_index=True).dropna(subset="time")


def _instants(rows: Rows, index: pd.Index) -> Times:
    """The times of the rows that give one in UTC, moved to the zone that the row gives."""
    utc, unix = rows["utc"][index], rows["unix"][index]
    milliseconds = unix.where(unix.str.fullmatch(r"\d{13}(?:\.\d+)?")).astype(float)
    instants = _parse(utc).fillna(from_unix(milliseconds / 1000))
    minutes = _zones(rows, instants) if instants.notna().any() else pd.Series(np.nan, index)
    offsets = as_durations(60 * minutes.where(instants.notna()))
    return Times(instants + offsets, offsets, np.ones(len(index), dtype=bool))


def _zones(rows: Rows, instants: pd.Series) -> pd.Series:
    """Minutes from UTC: as their own column says, or as the time ends, or as the device's clock leads."""
    utc = rows["utc"][instants.index]
    fields = utc[utc.str.fullmatch(_OFFSET)].str.extract(_OFFSET)
    suffix = (fields[0] + "1").astype(float) * (fields[1].astype(float) * 60 + fields[2].astype(float))
    lead = (_parse(rows["time"][instants.index]) - instants).dt.total_seconds() / (60 * _ZONE_STEP)
    stated = amounts(rows, "offset")[instants.index]
    minutes = stated.mask(stated == 0).fillna(suffix[suffix != 0]).fillna(stated)
    minutes = minutes.fillna(lead.round() * _ZONE_STEP)
    return minutes.where(minutes.abs() <= _WIDEST_ZONE, 0)


def _parse(text: pd.Series) -> pd.Series:
    stamps = pd.to_datetime(text.where(text.str.fullmatch(_ISO)), format="ISO8601", utc=True, errors="coerce")
    return stamps.dt.tz_localize(None).dt.as_unit("us")


def _time_cells(rows: Rows, instants: Times, dayfirst: bool | None, account: Account) -> pd.Series:
    """What the other rows have for a time."""
    index = instants.local.index[instants.local.isna()]
    time = as_clocks(rows[next(role for role in ("time", "utc", "unix") if role in rows.table.frame)][index])
    # A workbook gives a date with midnight attached.
    dates = rows["date"][index].str.removesuffix(" 00:00:00")
    cells = time.mask(time.str.match(r"\d\d?:|$"), (dates + " " + time).str.strip())
    pattern = rows.layout.month_first
    if dayfirst is None and pattern and len(cells) and cells.str.fullmatch(pattern).all():
        account.assume(f"Dates are month-first, as {rows.layout.vendor} writes them beside AM and PM.")
        return cells.str.replace(r"^(\d+)/(\d+)/(\d+)", r"\3-\1-\2", regex=True)
    return cells


def _fill_in(rows: Rows, instants: Times, cells: pd.Series, written: Times, account: Account) -> Times:
    index = instants.local.index
    local = instants.local.fillna(written.local.where(written.has_clock))
    times = Times(local, instants.offsets.fillna(written.offsets), instants.has_clock)
    placed_rows(rows.table, rows.layout.vendor, cells.reindex(index), times, account)
    return times
