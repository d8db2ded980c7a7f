"""Entries that are not one event each: those that two writers both logged, and meals that last for hours."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.glucose.readers.exports import kinds

_MOMENT = pd.Timedelta(minutes=2)  # a pump's clock and a phone's, or a calculator and its bolus, are this close
_PORTION = 15  # minutes between the parts of a long meal


def without_echoes(events: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Entries of one size and moment are one if their writers differ. One writer's may be a dose given twice."""
    signed = (events["writer"] != "") & events["kind"].isin([kinds.BOLUS, kinds.MEAL]) & (events["amount"] > 0)
    entries = events[signed].sort_values(["kind", "amount", "time"])
    moment = (~(entries.groupby(["kind", "amount"])["time"].diff() <= _MOMENT)).cumsum()
    nth = entries.groupby([moment, "writer"]).cumcount()
    echo = pd.DataFrame({"moment": moment, "nth": nth}).duplicated()
    for kind in (kinds.BOLUS, kinds.MEAL):
        of_kind = entries["kind"] == kind
        account.drop(f"{kind} logged again within two minutes, by another app or record", (of_kind & echo).sum())
        if repeats := (of_kind & ~echo & (nth > 0)).sum():
            found = counted(repeats, f"of the {kind} repeats", f"{kind} repeat")
            account.assume(f"{found} another's size within two minutes. They may be logged twice.")
    return events.drop(entries.index[echo])


def in_portions(meals: pd.DataFrame, account: Account) -> pd.DataFrame:
    """A meal that `lasts` some minutes, as equal parts over that time."""
    minutes = pd.to_numeric(meals["lasts"], errors="coerce").where(meals["amount"] > 0).fillna(0)
    parts = np.ceil(minutes / _PORTION).clip(lower=1).astype(int)
    if not (parts > 1).any():
        return meals
    slow = counted((parts > 1).sum(), "meal entered with a duration is", "meals entered with a duration are")
    account.assume(f"{slow} spread evenly over it.")
    portions = meals.assign(amount=meals["amount"] / parts).loc[meals.index.repeat(parts)]
    delays = pd.to_timedelta(portions.groupby(level=0).cumcount().to_numpy() * _PORTION, unit="min")
    return portions.assign(time=portions["time"].to_numpy() + delays).sort_values("time")
