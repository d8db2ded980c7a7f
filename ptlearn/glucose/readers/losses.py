"""Counting the decisions that a log cannot supply, and saying why when the loss is large or lopsided."""

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.errors import DataError
from ptlearn.glucose.readers.grid import LAPSE
from ptlearn.glucose.readers.intervals import Intervals, Logs
from ptlearn.glucose.readers.state import EXTRAS, State

MUCH = 1 / 5  # of the decisions; the same share as for a study's table
_MOST = 1 / 2  # of the doses or meals; without them, what stays is another kind of hour
_WORTH_NAMING = 1 / 10  # of a loss; a smaller cause would only lengthen the message


def report_losses(logs: Logs, intervals: Intervals, state: State, kept: np.ndarray, account: Account) -> None:
    """`kept` marks the decisions that are learned from. If there is none, this raises the error."""
    unknown = {name: np.isnan(values) | np.isnan(np.append(values[1:], np.nan)) for name, values in state.items()}
    unknown["insulin"] = np.isnan(intervals.insulin)
    # The first interval only supplies a state, and the last lies after the record.
    possible = np.ones(len(kept), dtype=bool)
    possible[[0, -1]] = False
    if not kept.any():
        causes = _causes(logs, intervals, unknown, possible) or "The glucose record spans only one `interval`."
        raise DataError(f"{logs.source}: no interval has every signal known. {causes} The logs cover: {_spans(logs)}.")

    _count(intervals, unknown, kept, account)
    dosed = intervals.grid.holds(logs.boluses)
    groups = [("decisions", possible, MUCH), ("decisions with a bolus", possible & dosed, _MOST)]
    if intervals.carbs is not None:
        after_meal = np.roll(intervals.grid.holds(logs.meals), 1)
        groups.append(("decisions after a meal", possible & after_meal, _MOST))
    large = [(what, rows) for what, rows, share in groups if (rows & ~kept).sum() > share * rows.sum()]
    if large:
        sizes = " and ".join(f"{(rows & ~kept).sum():,} of {rows.sum():,} {what}" for what, rows in large)
        causes = _causes(logs, intervals, unknown, large[0][1] & ~kept)
        account.warn("much_dropped", f"{sizes} were dropped. {causes}")
    elif (logs.boluses > 0).any() and not (possible & dosed).any():
        account.warn("much_dropped", f"No bolus falls in a decision's interval. Check the dates: {_spans(logs)}.")


def _count(intervals: Intervals, unknown: dict[str, np.ndarray], kept: np.ndarray, account: Account) -> None:
    """Each lost decision counts once, under the first signal that it lacks."""
    lost = np.isfinite(intervals.glucose) & ~kept
    for name, rows in unknown.items():
        account.drop(f"decisions with unknown {name}", (lost & rows).sum())
        lost &= ~rows
    account.drop("decisions with unknown glucose", np.isnan(intervals.glucose[:-1]).sum())


def _causes(logs: Logs, intervals: Intervals, unknown: dict[str, np.ndarray], lost: np.ndarray) -> str:
    """A sentence for each main cause. A signal that can be left out is blamed only where that could help."""
    without_glucose = lost & unknown["glucose"]
    without_insulin = lost & unknown["insulin"] & ~without_glucose
    mendable = lost & ~without_glucose & ~without_insulin
    counts = {name: (mendable & rows).sum() for name, rows in unknown.items()}
    counts |= {"glucose": without_glucose.sum(), "insulin": without_insulin.sum()}
    main = [name for name in counts if counts[name] > _WORTH_NAMING * lost.sum()]
    return " ".join(
        f"For {counts[name]:,}, {name} is unknown: {_remedy(name, logs, intervals.grid.step)}."
        for name in sorted(main, key=lambda name: -counts[name])
    )


def _remedy(name: str, logs: Logs, step: pd.Timedelta) -> str:
    if name in EXTRAS:
        return "leave it out of `extras` to keep them"
    if name == "glucose":
        return _glucose_remedy(logs.glucose, step)
    if name == "insulin":
        return _event_gaps(logs.boluses, "bolus")
    cause = _event_gaps(logs.meals, "meal") if name == "carbs" else "its readings have gaps"
    return f"{cause}; {logs.leave_out[name]} leaves it out to keep them" if name in logs.leave_out else cause


def _glucose_remedy(readings: pd.Series, step: pd.Timedelta) -> str:
    spacing = pd.Series(readings.index.unique()).diff().median()
    if spacing > step:
        return f"readings are {spacing.total_seconds() / 60:.0f} minutes apart, so set `interval` to at least that"
    return "the sensor's record has gaps, and a longer `interval` bridges the short ones"


def _event_gaps(events: pd.Series, what: str) -> str:
    causes = [f"the {what} log runs from {_span(events)}"]
    lapses = (pd.Series(events.index).diff() > LAPSE).sum()
    if lapses:
        causes.append(f"has gaps of over two days ({lapses:,})")
    sizeless = (~events.between(0, np.inf, "left")).sum()
    if sizeless:
        causes.append(f"has blank or impossible amounts ({sizeless:,}; write 0 where there was none)")
    return " and ".join(causes)


def _spans(logs: Logs) -> str:
    named = {"glucose": logs.glucose, "boluses": logs.boluses, "meals": logs.meals, "activity": logs.activity}
    return "; ".join(f"{name} {_span(log)}" for name, log in named.items() if log is not None and len(log))


def _span(log: pd.Series) -> str:
    return f"{log.index.min():%Y-%m-%d %H:%M} to {log.index.max():%Y-%m-%d %H:%M}"
