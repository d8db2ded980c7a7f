"""Cleaning a device's timed readings and events."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.units import MG_PER_MMOL
from ptlearn.errors import counted
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.text import as_text

_MMOL_BELOW = 35  # a median this low cannot be in mg/dL
_SENSOR_LOW, _SENSOR_HIGH = 40, 400  # mg/dL; what a sensor means by "Low" and "High"

# Readings outside these ranges are error codes, or come from a device that is not worn.
_POSSIBLE_GLUCOSE = (18, 900)  # mg/dL
_POSSIBLE_HEART_RATE = (20, 260)
_POSSIBLE_ACCELERATION = (1e-9, np.inf)

# A slip of the keys is told from a large dose by the person's own doses, within these bounds.
_ALWAYS_POSSIBLE_DOSE = 80  # units; the most that an ordinary pen dials
_NEVER_POSSIBLE_DOSE = 300  # units; a whole cartridge
_TIMES_THE_USUAL_DOSE = 10
_LARGEST_MEAL = 1000  # grams of carbohydrate; several days' worth

_FROZEN = pd.Timedelta(hours=6)  # one value for this long is a stuck device
_CHANCE_REPEATS = 6  # so few equal readings may be a sparse log, however far apart they are
_FAR = pd.Timedelta(days=60)  # a few rows this far from the rest have a mistyped date
_FEW_STRAYS = 3  # rows; more are a real stretch of the log
_ROWS_PER_STRAY = 1000  # a long log may have more strays, one for this many rows


def clean_glucose(cells: pd.Series, times: pd.DatetimeIndex, numbers: Numbers, account: Account) -> pd.Series:
    """Readings in mg/dL. One beyond the sensor's range stays at its limit: those are the hours that matter most."""
    text = as_text(cells).str.lower()
    low = text.isin(["low", "lo"]).to_numpy()
    high = text.isin(["high", "hi"]).to_numpy()
    bounded = text.str.match("[<>\u2264\u2265]").to_numpy()
    values = numbers.require(text.mask(low | high, "").str.lstrip("<>=\u2264\u2265 ")).copy()
    if (values > 0).any():
        in_mmol = np.median(values[values > 0]) < _MMOL_BELOW
        values *= MG_PER_MMOL if in_mmol else 1
        account.assume(
            f"Glucose is in mmol/L, and was multiplied by {MG_PER_MMOL} to give mg/dL."
            if in_mmol
            else "Glucose is in mg/dL."
        )
    values[low] = _SENSOR_LOW
    values[high] = _SENSOR_HIGH
    count = (low | high | bounded).sum()
    if count:
        account.assume(
            f"{counted(count, 'glucose reading')} beyond the sensor's range {'is' if count == 1 else 'are'} at its "
            f"limit (Low {_SENSOR_LOW}, High {_SENSOR_HIGH} mg/dL)."
        )
    return _possible(pd.Series(values, times), _POSSIBLE_GLUCOSE, "glucose", account)


def clean_activity(readings: pd.Series, account: Account) -> pd.Series:
    """Heart rate or acceleration, by the series' name, without zeros and frozen stretches."""
    name = str(readings.name)
    bounds = _POSSIBLE_HEART_RATE if name == "heart_rate" else _POSSIBLE_ACCELERATION
    readings = _possible(readings, bounds, name, account).sort_index(kind="stable")
    runs = pd.Series(readings.index).groupby((readings.diff() != 0).cumsum().to_numpy())
    lasted = runs.transform("max") - runs.transform("min")
    frozen = ((lasted >= _FROZEN) & (runs.transform("size") > _CHANCE_REPEATS)).to_numpy()
    account.drop(f"{name} readings frozen for 6 hours or more", frozen.sum())
    return readings[~frozen]


def _possible(readings: pd.Series, bounds: tuple[float, float], name: str, account: Account) -> pd.Series:
    kept = readings.between(*bounds)
    account.drop(f"{name} readings that are blank or impossible", (~kept).sum())
    return readings[kept]


def possible_doses(doses: pd.Series, account: Account) -> pd.Series:
    """A dose that nobody could have taken becomes one of unknown size, marked as infinite."""
    usual = doses[(doses > 0) & np.isfinite(doses)].median()
    limit = np.clip(_TIMES_THE_USUAL_DOSE * usual, _ALWAYS_POSSIBLE_DOSE, _NEVER_POSSIBLE_DOSE)
    return _up_to(doses, limit, "boluses", "units", account)


def possible_meals(carbs: pd.Series, account: Account) -> pd.Series:
    return _up_to(carbs, _LARGEST_MEAL, "meals", "grams", account)


def _up_to(amounts: pd.Series, limit: float, what: str, unit: str, account: Account) -> pd.Series:
    impossible = ((amounts > limit) & np.isfinite(amounts)).to_numpy()
    account.drop(f"{what} of an impossible size (over {limit:.0f} {unit})", impossible.sum())
    return amounts.mask(impossible, np.inf)  # not NaN, which would be counted again as a blank


def without_strays(series: pd.Series, what: str, account: Account) -> pd.Series:
    """Sorted, and without the few rows that a mistyped date has put months from all others."""
    if series.empty:
        return series
    series = series.sort_index(kind="stable")
    stretch = (pd.Series(series.index).diff() > _FAR).cumsum().to_numpy()
    sizes = np.bincount(stretch, minlength=1)
    few = max(_FEW_STRAYS, len(series) // _ROWS_PER_STRAY)
    stray = ((sizes <= few) & (sizes < sizes.max()))[stretch]
    account.drop(f"{what} dated months from the rest", stray.sum())
    return series[~stray]
