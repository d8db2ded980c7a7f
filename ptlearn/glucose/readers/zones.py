"""Bringing times written in several zones to the person's own clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.frames.dates import Times

_UTC = pd.Timedelta(0)
_SUMMER_IN_LONDON = pd.Timedelta(hours=1)  # beside this offset, 0 is a winter's local time
_SHORTEST_STAY = pd.Timedelta(days=7)  # on average; zones that change faster are two uploaders, not travel


def to_one_clock(sources: Sequence[str], all_times: list[Times], timezone: str | None, account: Account) -> list[Times]:
    """Times with a zone move to `timezone`, or else to the first local zone written. Those with none stay."""
    instants = [(times.local - times.offsets).dropna() for times in all_times]
    if timezone is not None:
        offsets = [_offsets_in(timezone, each) for each in instants]
        account.assume(f"Times with a zone were brought to {timezone}, and those with none are taken to be in it.")
    elif any(map(len, instants)):
        clock = _local_clock(all_times)
        offsets = [_offsets_on(clock, each) for each in instants]
        zones = " or ".join(map(_zone_name, clock.unique()))
        account.assume(f"Times with a zone are all read in {zones}.")
        _warn_of_bare_times(sources, all_times, clock, account)
    else:
        return all_times
    return [
        Times(
            local=(instant + offset).reindex(times.local.index).fillna(times.local),
            offsets=offset.reindex(times.local.index),
            has_clock=times.has_clock,
        )
        for times, instant, offset in zip(all_times, instants, offsets, strict=True)
    ]


def _offsets_in(timezone: str, instants: pd.Series) -> pd.Series:
    try:
        return instants.dt.tz_localize("UTC").dt.tz_convert(str(timezone)).dt.tz_localize(None) - instants
    except (KeyError, IndexError, ValueError, OSError):
        raise DataError(f"timezone={timezone!r} is not a zone such as 'Europe/Berlin' or '-08:00'.") from None


def _local_clock(all_times: list[Times]) -> pd.Series:
    """The person's offset from UTC, indexed by instant, from the first column that writes one other than 0."""
    for times in all_times:
        clock = times.offsets.set_axis(times.local - times.offsets).dropna()
        clock = clock[clock.index.notna()].sort_index(kind="stable")
        local = clock[clock != _UTC]
        if local.empty:
            continue
        if not (local == _SUMMER_IN_LONDON).all():
            clock = local
        changes = np.count_nonzero(np.diff(clock.to_numpy()))
        steady = changes <= 1 + (clock.index[-1] - clock.index[0]) / _SHORTEST_STAY
        clock = clock if steady else local[local == local.mode()[0]]
        return clock[~clock.index.duplicated()]
    return pd.Series([_UTC], pd.DatetimeIndex(["1970-01-01"]))


def _offsets_on(clock: pd.Series, instants: pd.Series) -> pd.Series:
    """The offset written nearest in time, so that every log changes to summer time together."""
    nearest = clock.index.get_indexer(pd.DatetimeIndex(instants), method="nearest")
    return clock.iloc[nearest].set_axis(instants.index)


def _zone_name(offset: pd.Timedelta) -> str:
    hours, minutes = divmod(round(abs(offset.total_seconds()) / 60), 60)
    return f"UTC{'-' if offset < _UTC else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def _warn_of_bare_times(sources: Sequence[str], all_times: list[Times], clock: pd.Series, account: Account) -> None:
    named = list(zip(sources, all_times, strict=True))
    in_utc = [source for source, times in named if (times.offsets == _UTC).any()]
    bare = [source for source, times in named if (times.local.notna() & times.offsets.isna() & times.has_clock).any()]
    if in_utc and bare:
        account.warn(
            "mixed_time_zones",
            f"There are times in UTC in {in_utc[0]}, and times with no zone in {bare[0]}, which were taken to be in "
            f"{_zone_name(clock.iloc[0])}. If they are not, glucose and insulin may be hours apart. "
            "Set `timezone` to the person's zone, such as 'America/Chicago'.",
        )
