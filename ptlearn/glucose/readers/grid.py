"""Summarising timed readings and events over the intervals between decisions."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account

LAPSE = pd.Timedelta(days=2)  # a longer silence is a log not kept, not a time with no bolus or meal


class Grid:
    """Intervals [start, start + step), aligned to midnight, with one more after the last reading."""

    def __init__(self, first: pd.Timestamp, last: pd.Timestamp, step: pd.Timedelta) -> None:
        self.starts = pd.date_range(first.floor(step), last.floor(step) + step, freq=step)
        self.step = step

    def _sum(self, times: pd.Index, weights: np.ndarray) -> tuple[np.ndarray, int]:
        slots = np.asarray((pd.DatetimeIndex(times) - self.starts[0]) // self.step)
        inside = (slots >= 0) & (slots < len(self.starts))
        return np.bincount(slots[inside], weights[inside], len(self.starts)).astype(float), int((~inside).sum())

    def means(self, readings: pd.Series, what: str, account: Account) -> np.ndarray:
        """NaN where there is no reading. Readings that share a time count as one."""
        distinct = readings.reset_index().drop_duplicates()
        once = distinct.groupby(distinct.columns[0])[distinct.columns[1]].mean()
        account.drop(f"repeated {what}", len(readings) - len(once))
        sums, outside = self._sum(once.index, once.to_numpy())
        counts, _ = self._sum(once.index, np.ones(len(once)))
        account.drop(f"{what} outside the glucose record", outside)
        return sums / np.where(counts > 0, counts, np.nan)

    def totals(self, events: pd.Series, what: str, account: Account) -> np.ndarray:
        """Of sorted events: 0 where the log was kept and has none; NaN where it was not, or an amount is unknown."""
        account.drop(f"{what} of blank or negative size", (~(events >= 0)).sum())
        totals, outside = self._sum(events.index, events.where(events.between(0, np.inf, "left")).to_numpy())
        account.drop(f"{what} outside the glucose record", outside)
        times = pd.DatetimeIndex(events.index)
        kept = (self.starts >= times[0].normalize()) & (self.starts.normalize() <= times[-1])
        before = times.searchsorted(self.starts)
        after = times.searchsorted(self.starts + self.step)
        silence = np.concatenate([[False], times[1:] - times[:-1] > LAPSE, [False]])
        lapsed = silence[before] & (before == after)
        account.assume(
            "A bolus or meal log is unknown outside its first and last days, and over gaps of more than two days."
        )
        return np.where(kept & ~lapsed, totals, np.nan)

    def holds(self, events: pd.Series) -> np.ndarray:
        """Which intervals have an event. One of unknown size counts, and one of size 0 does not."""
        return self._sum(events.index, (events != 0).to_numpy(float))[0] > 0
