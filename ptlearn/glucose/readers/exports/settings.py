"""The insulin sensitivity that a download's pump was set to.

A layout gives it under these roles: `sensitivity`, the number that the bolus calculator used; or `schedule`, the day's
settings parted by spaces, in force from `utc`. Their unit is in the header or under `sensitivity_units`. Where it is
not stated, `nearby_units` may give that of the table's glucose. `store` marks a table of profiles.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.units import MG_PER_MMOL
from ptlearn.glucose.readers.exports.layout import Rows, squash
from ptlearn.glucose.readers.intervals import Logs
from ptlearn.glucose.readers.sensitivity import LEAST, MOST, daily_units, fits_doses, objection

OPENING = "The pump's sensitivity"  # of each sentence on why it is not used
_UNITS = {"mg/dL": 1.0, "mmol/L": MG_PER_MMOL}
_ALWAYS = pd.Timestamp(0)  # the start of a schedule that has no date


def pump_sensitivity(tables: Sequence[Rows], logs: Logs, account: Account) -> float | None:
    """The median of what the bolus calculator used or, failing that, of the schedules in force. In mg/dL.

    `logs` are those read from `tables`, whose cells that reading has prepared.
    """
    for role in ("sensitivity", "schedule"):
        found = [each for rows in tables if len(each := _settings(rows, role))]
        if not found:
            continue
        settings = pd.concat(found, ignore_index=True)
        weights = _hours_in_force(settings, logs) if role == "schedule" else np.ones(len(settings))
        settings = settings.assign(weight=weights).query("weight > 0")
        values = _in_mg(settings, logs, account)
        return None if values is None else _typical(values, settings["weight"].to_numpy(), logs, account)
    if any((rows[role] != "").any() for rows in tables for role in ("sensitivity", "schedule", "store")):
        account.assume(f"{OPENING} is missing from its settings or is no positive number, so none is used.")
    return None


def _settings(rows: Rows, role: str) -> pd.DataFrame:
    """A row for each number, with its start and the factors to mg/dL, stated and likely, that its record gives."""
    cells = rows[role][rows[role] != ""]
    numbers = pd.to_numeric(cells.str.replace(",", ".").str.split().explode(), errors="coerce")
    values = numbers[(numbers > 0) & np.isfinite(numbers.astype(float))].astype(float)
    header = squash(rows.headers.get(role, ""))
    stated, nearby = (
        [_factor(header + squash(cell)) for cell in rows[each][values.index]]
        for each in ("sensitivity_units", "nearby_units")
    )
    starts = pd.to_datetime(rows["utc"][values.index], format="ISO8601", utc=True, errors="coerce")
    since = starts.dt.tz_localize(None).fillna(_ALWAYS)
    return pd.DataFrame({"value": values.to_numpy(), "stated": stated, "nearby": nearby, "since": since.to_numpy()})


def _factor(unit: str) -> float:
    return MG_PER_MMOL if "mmol" in unit else 1.0 if "mg" in unit else np.nan


def _hours_in_force(settings: pd.DataFrame, logs: Logs) -> np.ndarray:
    """Each schedule's hours of the log, shared among its settings. The earliest also serves the hours before it."""
    starts, schedule, sizes = np.unique(settings["since"], return_inverse=True, return_counts=True)
    hours = pd.DatetimeIndex(logs.glucose.index).floor("h").unique().to_numpy()
    in_force = (np.searchsorted(starts, hours, "right") - 1).clip(0)
    return (np.bincount(in_force, minlength=len(starts)) / sizes)[schedule] if len(hours) else np.ones(len(settings))


def _in_mg(settings: pd.DataFrame, logs: Logs, account: Account) -> np.ndarray | None:
    """None where the unit cannot be told."""
    factors = settings["stated"].copy()
    for _, unstated in settings[factors.isna()].groupby("nearby", dropna=False):
        value = float(unstated["value"].median())
        units = _likely_units(value, unstated["nearby"].iloc[0], daily_units(logs.boluses))
        if len(units) != 1:
            account.assume(
                f"{OPENING}, {value:g}, has no unit and could be in either, so it is not used. "
                f"Set sensitivity={value:g} if it is in mg/dL, or {value * MG_PER_MMOL:.0f} if in mmol/L."
            )
            return None
        account.assume(f"The pump states no unit for its sensitivity of {value:g}, which is taken as {units[0]}.")
        factors[unstated.index] = _UNITS[units[0]]
    return (settings["value"] * factors).to_numpy()


def _likely_units(value: float, nearby: float, daily: float) -> list[str]:
    """By the number alone, or else by the glucose beside it, or else by how much insulin the person takes."""
    if value < LEAST:
        return ["mmol/L"]
    if value * MG_PER_MMOL > MOST:
        return ["mg/dL"]
    if np.isnan(nearby):
        return [unit for unit, factor in _UNITS.items() if fits_doses(value * factor, daily)]
    return [unit for unit, factor in _UNITS.items() if factor == nearby]


def _typical(values: np.ndarray, weights: np.ndarray, logs: Logs, account: Account) -> float | None:
    lower, upper = (sign * np.quantile(sign * values, 0.5, weights=weights, method="inverted_cdf") for sign in (1, -1))
    median = round(float(lower + upper) / 2, 1)
    if reason := objection(median, logs.boluses):
        account.assume(f"{OPENING}, {median:g} mg/dL a unit, is not plausible and is not used: it {reason}.")
        return None
    low, high = (f"{each:.3g}" for each in (values.min(), values.max()))
    spread = "" if low == high else f", the median of settings from {low} to {high}"
    account.assume(
        f"The sensitivity is the pump's own, {median:.3g} mg/dL a unit{spread}. "
        "Set sensitivity to another number, or to False to learn from the log as it stands."
    )
    return median
