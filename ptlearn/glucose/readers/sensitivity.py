"""Checking a person's insulin sensitivity, and saying what is assumed of it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.units import MG_PER_MMOL
from ptlearn.errors import DataError, check_number

LEAST, MOST = 5, 500  # mg/dL a unit. Below, it is almost surely in mmol/L, which would call for far too much insulin.
_DOUBTFUL = 20  # below this it could be in either unit
_LEAST_DAILY_FALL = 60  # mg/dL from a day's boluses: they come to several hundred, and to about 50 in mmol/L
_USUAL_DAILY_FALL = (300, 2700)  # within a factor of 3 of 900: the 1800 rule, where half of the insulin is boluses
_SHORTEST, _LONGEST = 3, 10  # hours; the insulin model needs over twice the time to its peak


class Dosing(NamedTuple):
    """What a reader was told, or found, of the person's insulin."""

    sensitivity: float | None = None  # None for a log that is not to be replayed
    duration: float = 0
    stated: bool = False  # by the user, and not by a pump


def stated_dosing(sensitivity: Any, duration: Any) -> Dosing:
    """From a reader's options. None and False state no sensitivity."""
    check_number("insulin_duration, in hours,", duration, _SHORTEST, _LONGEST, "[]")
    if sensitivity is None or sensitivity is False:
        return Dosing(duration=float(duration))
    check_number("sensitivity, the mg/dL that one unit of insulin lowers,", sensitivity, 0, MOST, "(]")
    if sensitivity < LEAST:
        raise _looks_like_mmol(sensitivity, "is too low for anyone")
    return Dosing(float(sensitivity), float(duration), stated=True)


def account_for(dosing: Dosing, boluses: pd.Series, account: Account) -> None:
    sensitivity = dosing.sensitivity
    if sensitivity is None:
        return
    if dosing.stated and (reason := objection(sensitivity, boluses)):
        raise _looks_like_mmol(sensitivity, reason)
    if sensitivity < _DOUBTFUL:
        account.assume(
            f"The sensitivity is in mg/dL. If you meant {sensitivity:.3g} mmol/L, "
            f"set sensitivity={sensitivity * MG_PER_MMOL:.0f}."
        )
    account.assume(
        f"One unit of insulin lowers glucose by {sensitivity:.3g} mg/dL, and acts for {dosing.duration:g} hours. "
        "A fit learns from replays of the log under other doses, which rest on these numbers."
    )


def objection(sensitivity: float, boluses: pd.Series) -> str | None:
    """Why this cannot be the mg/dL that a unit lowers in someone with these boluses, whether typed or a pump's."""
    if not LEAST <= sensitivity <= MOST:
        return f"is too {'low' if sensitivity < LEAST else 'high'} for anyone"
    daily = daily_units(boluses)
    if sensitivity < _DOUBTFUL and sensitivity * daily < _LEAST_DAILY_FALL:
        return f"is too low for someone whose boluses are {daily:.3g} units a day"
    return None


def fits_doses(sensitivity: float, daily: float) -> bool:
    """The band is narrower than the factor between the two units, so a number fits in one of them at most."""
    return _USUAL_DAILY_FALL[0] <= sensitivity * daily <= _USUAL_DAILY_FALL[1]


def daily_units(boluses: pd.Series) -> float:
    """The mean over the days that the log of boluses covers."""
    given = boluses[np.isfinite(boluses)]
    return float(given.groupby(pd.DatetimeIndex(given.index).normalize()).sum().mean())


def _looks_like_mmol(sensitivity: float, reason: str) -> DataError:
    return DataError(
        f"sensitivity={sensitivity:g} {reason}: it is the mg/dL that one unit lowers, whatever the files' unit. "
        f"For {sensitivity:g} mmol/L, set sensitivity={sensitivity * MG_PER_MMOL:.0f}."
    )
