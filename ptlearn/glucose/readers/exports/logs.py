"""From a download's timed events to one person's logs, with each event once."""

from collections.abc import Sequence

import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.glucose.readers.exports import kinds
from ptlearn.glucose.readers.exports.entries import in_portions, without_echoes
from ptlearn.glucose.readers.exports.events import plain_numbers
from ptlearn.glucose.readers.exports.layout import Rows
from ptlearn.glucose.readers.exports.people import check_readings
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.signals import clean_glucose

_SCAN_REACH = pd.Timedelta(minutes=15)  # the longest that a sensor waits between the readings it stores
_SELDOM = 1 / 4  # of the days; a meal log kept on fewer would cost far more decisions than it explains
_PLURALS = {"glucose": "glucose readings", "bolus": "boluses", "meals": "meals"}


def gather_logs(events: pd.DataFrame, tables: Sequence[Rows], use_meals: bool | None, account: Account) -> Logs:
    _check_one_person(events[events["signal"] == "glucose"], tables)
    events = without_echoes(_without_copies(events, account), account)
    glucose, boluses = (events[events["signal"] == signal] for signal in ("glucose", "bolus"))
    readings = _in_mg(_without_spare_scans(glucose, account), tables, account)
    meals = _usable_meals(events, use_meals, account)
    _state_totals(boluses, meals, tables, account)
    meals = in_portions(meals, account)
    return Logs("the download", readings, _log(boluses), _log(meals), None, leave_out={"carbs": "meals=False"})


def _log(events: pd.DataFrame) -> pd.Series:
    return pd.Series(events["amount"].to_numpy(), pd.DatetimeIndex(events["time"]).rename(None))


def _check_one_person(glucose: pd.DataFrame, tables: Sequence[Rows]) -> None:
    numbers = glucose["table"].unique()
    if len(numbers) > 1:
        by_table = dict(iter(glucose.groupby("table")))
        check_readings({k: _in_mg(by_table[k], tables, Account()) for k in numbers}, tables)


def _without_copies(events: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Events of one second and size are one, unless a single table tells them apart, as the halves of a dual bolus."""
    keys = events[["signal", "amount", "table", "detail"]].assign(second=events["time"].dt.floor("s"))
    distinct = keys.drop_duplicates().drop(columns="detail")
    numbered = distinct.assign(nth=distinct.groupby(list(distinct), dropna=False).cumcount())
    kept = events.index.isin(numbered.drop(columns="table").drop_duplicates().index)
    # A row with no dose or no meal says so with a zero, and is not worth reporting.
    copies = events[~kept & (events["amount"] != 0)]
    for signal, plural in _PLURALS.items():
        account.drop(f"exact copies of {plural}", (copies["signal"] == signal).sum())
    return events[kept]


def _without_spare_scans(glucose: pd.DataFrame, account: Account) -> pd.DataFrame:
    """People scan when they are worried, so scans would tilt an interval's mean."""
    is_scan = glucose["kind"] == kinds.SCAN
    stored = pd.DatetimeIndex(glucose["time"][~is_scan]).sort_values()
    times = glucose["time"]
    spare = is_scan & (stored.searchsorted(times - _SCAN_REACH, "right") < stored.searchsorted(times + _SCAN_REACH))
    account.drop("scans beside a stored sensor reading", spare.sum())
    return glucose[~spare]


def _in_mg(glucose: pd.DataFrame, tables: Sequence[Rows], account: Account) -> pd.Series:
    """Column by column, since files may differ in their unit."""
    numbers = plain_numbers(tables[0].table)
    parts = [
        clean_glucose(each["text"], pd.DatetimeIndex(each["time"]).rename(None), numbers, account)
        for _, each in glucose.groupby("column")
    ]
    return pd.concat(parts) if parts else _log(glucose)


def _usable_meals(events: pd.DataFrame, wanted: bool | None, account: Account) -> pd.DataFrame:
    """None at all if they are not wanted or, left to choose, if the days without them would be nearly all."""
    signal, day = events["signal"], events["time"].dt.normalize()
    meals = events[signal == "meals"]
    days = set(day[signal == "glucose"]) & set(day[signal == "bolus"])
    kept = days & set(day[(signal == "meals") & (events["amount"] >= 0)])
    fed = days & set(day[(signal == "meals") & (events["amount"] > 0)])
    entered = (meals["amount"] != 0).sum()
    if wanted is False:
        account.drop("meals, as meals=False", entered)
    elif wanted is None and fed and len(kept) < _SELDOM * len(days):
        account.drop(
            f"meals, logged on only {len(kept):,} of {counted(len(days), 'day')} (meals=True uses them)", entered
        )
    elif not fed:
        account.drop("meals of unknown size, or on days without glucose or insulin", entered)
    else:
        if len(fed) < len(kept):
            account.assume(
                f"On {len(kept - fed):,} of {counted(len(days), 'day')} the pump gave boluses with no meal entered, "
                "which count as 0 g (meals=False leaves carbohydrate out)."
            )
        return _without_far_zeros(meals.sort_values("time"), events["time"][signal == "glucose"])
    return meals[:0]


def _without_far_zeros(meals: pd.DataFrame, readings: pd.Series) -> pd.DataFrame:
    """A zero says only that the log was kept. Beyond the sensor's record, the nearest on each side says that."""
    far = (meals["time"].shift(-1) < readings.min()) | (meals["time"].shift(1) > readings.max())
    return meals[(meals["amount"] != 0) | ~far]


def _state_totals(boluses: pd.DataFrame, meals: pd.DataFrame, tables: Sequence[Rows], account: Account) -> None:
    given = boluses[boluses["amount"] > 0]
    eaten = meals[meals["amount"] > 0]
    food = f", and {counted(len(eaten), 'meal')} of {eaten['amount'].sum():,.0f} g" if len(eaten) else ""
    account.assume(
        f"The download has {counted(len(given), 'bolus', 'boluses')} of {given['amount'].sum():,.1f} units in "
        f"all{food}."
    )
    automatic = given["amount"][given["kind"] == kinds.AUTOMATIC]
    if len(automatic):
        account.assume(
            f"{counted(len(automatic), 'bolus was', 'boluses were')} automatic, {automatic.sum():,.1f} units in all. "
            "They count as doses; cut points such as doses=[0.5, 2] keep small ones apart."
        )
    for plural, events in (("Boluses", given), ("Meals", eaten)):
        vendors = sorted({tables[k].layout.vendor for k in events["table"].unique()})
        if len(vendors) > 1:
            account.assume(f"{plural} from {' and '.join(vendors)} are added: one logged at two times counts twice.")
