"""The insulin sensitivity that a download's pump was set to."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.units import MG_PER_MMOL
from ptlearn.glucose.readers.exports.layout import Rows, squash
from ptlearn.glucose.readers.sensitivity import LEAST, MOST

_MMOL_BELOW = 15  # a setting with no unit of its own is in mmol/L if it is lower
_IN_SCHEDULE = re.compile(r"(?:amount|value)\W+(\d+(?:\.\d+)?)")


def pump_sensitivity(tables: Sequence[Rows], account: Account) -> float | None:
    """The median of what the bolus calculator used or, failing that, of the pump's schedules. In mg/dL."""
    for read in (_used, _scheduled):
        settings = np.concatenate([read(rows) for rows in tables])
        settings = settings[settings > 0]
        if len(settings):
            return _typical(settings, account)
    return None


def _typical(settings: np.ndarray, account: Account) -> float | None:
    median = round(float(np.median(settings)), 1)
    if not LEAST <= median <= MOST:
        account.assume(f"The pump's sensitivity, {median:g} mg/dL a unit, is not plausible and is not used.")
        return None
    low, high = (f"{each:.3g}" for each in (settings.min(), settings.max()))
    spread = "" if low == high else f", the median of settings from {low} to {high}"
    account.assume(
        f"The sensitivity is the pump's own, {median:.3g} mg/dL a unit{spread}. "
        "Set sensitivity to another number, or to False to learn from the log as it stands."
    )
    return median


def _used(rows: Rows) -> np.ndarray:
    cells = rows["sensitivity"]
    values = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").to_numpy(float)
    header = squash(str(cells.name))
    in_mmol = rows.where(units="mmol.*") | ("mmol" in header)
    in_mg = rows.where(units="mg.*") | ("mgdl" in header)
    return np.where(in_mmol | (~in_mg & (values < _MMOL_BELOW)), MG_PER_MMOL * values, values)


def _scheduled(rows: Rows) -> np.ndarray:
    """A schedule's stated unit is the pump's display, and not always that of its numbers."""
    cells = [*rows["sensitivity"].unique(), *rows["schedule"].unique()]
    values = np.array([each for cell in cells for each in _IN_SCHEDULE.findall(cell)], dtype=float)
    return np.where(values < _MMOL_BELOW, MG_PER_MMOL * values, values)
