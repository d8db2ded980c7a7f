"""One person's logs, and their summary over the intervals between decisions."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.glucose.readers.grid import Grid


@dataclass(frozen=True)
class Logs:
    """What a reader found. Each series is indexed by time, and NaN is an event of unknown size."""

    source: str  # names the data in errors
    glucose: pd.Series  # mg/dL
    boluses: pd.Series  # units
    meals: pd.Series  # carbohydrate; empty without a meal log
    activity: pd.Series | None  # named as its state will be
    # For messages: the reader's option that leaves a signal out, such as {"carbs": "meals=None"}.
    leave_out: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Intervals:
    """Entry k of each array covers [t, t + step) for the decision at t = grid.starts[k]. NaN is unknown."""

    grid: Grid
    glucose: np.ndarray  # mean
    insulin: np.ndarray  # total
    carbs: np.ndarray | None  # total; None without a meal log
    activity: dict[str, np.ndarray]  # mean, under its state's name; empty without usable readings


def summarise(logs: Logs, step: pd.Timedelta, account: Account) -> Intervals:
    """Means of readings and totals of events, over intervals that span the glucose record."""
    grid = Grid(logs.glucose.index.min(), logs.glucose.index.max(), step)
    glucose = grid.means(logs.glucose, "glucose readings", account)
    insulin = grid.totals(logs.boluses, "boluses", account)
    activity = _mean_activity(logs.activity, grid, account)
    carbs = _total_carbs(logs.meals, grid, account)
    return Intervals(grid, glucose, insulin, carbs, activity)


def _mean_activity(readings: pd.Series | None, grid: Grid, account: Account) -> dict[str, np.ndarray]:
    if readings is None:
        return {}
    if readings.empty:
        account.assume(f"There is no usable {readings.name}, so it is left out of the state.")
        return {}
    return {str(readings.name): grid.means(readings, f"{readings.name} readings", account)}


def _total_carbs(meals: pd.Series, grid: Grid, account: Account) -> np.ndarray | None:
    if meals.empty:
        account.assume("There are no meals, so carbohydrate is left out of the state.")
        return None
    return grid.totals(meals, "meals", account)
