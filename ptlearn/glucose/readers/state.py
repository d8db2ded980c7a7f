"""What is known at each decision: the paper's state, and the extras."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.glucose.insulin import RECENT_HOURS
from ptlearn.glucose.readers.grid import Grid
from ptlearn.glucose.readers.intervals import Intervals, Logs

EXTRAS = ("trend", "coming_meal", "recent_insulin", "time_of_day")
State = dict[str, np.ndarray]  # each variable's value at every decision, NaN where it is unknown
_INSULIN_ACTS = pd.Timedelta(hours=RECENT_HOURS)


def paper_state(intervals: Intervals) -> State:
    """Glucose, activity and carbohydrate over the interval before each decision."""
    signals = {"glucose": intervals.glucose, **intervals.activity}
    if intervals.carbs is not None:
        signals["carbs"] = intervals.carbs
    return {name: _earlier(values) for name, values in signals.items()}


def telling_extras(logs: Logs) -> list[str]:
    """Those that a bolus calculator would ask for."""
    return ["trend", "recent_insulin"] + ([] if logs.meals.empty else ["coming_meal"])


def extra_state(logs: Logs, intervals: Intervals, extras: Sequence[str]) -> State:
    """The chosen extras, in the order of `EXTRAS`."""
    state = {}
    if "trend" in extras:
        state["trend"] = _earlier(intervals.glucose) - _earlier(intervals.glucose, 2)
    if "coming_meal" in extras:
        if intervals.carbs is None:
            raise DataError(f"{logs.source}: coming_meal needs a meal log.")
        state["coming_meal"] = intervals.carbs
    if "recent_insulin" in extras:
        state["recent_insulin"] = _recent_insulin(logs.boluses, intervals.grid)
    if "time_of_day" in extras:
        starts = intervals.grid.starts
        state["time_of_day"] = (starts.hour + starts.minute / 60).to_numpy(float)
    return state


def _recent_insulin(boluses: pd.Series, grid: Grid) -> np.ndarray:
    """It looks back past the first glucose reading, so the first decisions are kept where the bolus log is older."""
    steps = max(1, _INSULIN_ACTS // grid.step)
    longer = Grid(grid.starts[0] - steps * grid.step, grid.starts[-2], grid.step)
    insulin = longer.totals(boluses, "boluses", Account())  # what this drops is counted already
    return np.sum([_earlier(insulin, k + 1) for k in range(steps)], 0)[steps:]


def _earlier(values: np.ndarray, steps: int = 1) -> np.ndarray:
    return np.concatenate([np.full(steps, np.nan), values])[: len(values)]
