"""Putting a table's rows in order, and telling a skipped visit from irregular ones."""

from datetime import timedelta

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.errors import DataError, Notice, check_number
from ptlearn.frames.table import Table
from ptlearn.frames.times import DAY

Gap = float | str | timedelta | None
_ABOUT_A_DAY = 0.99  # days; between closer visits, an hour's difference is real and not daylight saving
_REGULAR_SHARE = 0.9  # of steps that have the usual length; with fewer, a long step is no sign of a skipped visit
_STEP_TOLERANCE = 1e-4  # relative; keeps rounding in the times from looking like a gap


def as_gap(max_gap: Gap) -> float | str | None:
    """As a plain value, which a policy can store."""
    if isinstance(max_gap, timedelta | np.timedelta64):
        return str(pd.Timedelta(max_gap))
    return max_gap.item() if isinstance(max_gap, np.number) else max_gap


def order_rows(
    table: Table, subjects: np.ndarray, times: np.ndarray, closes: np.ndarray, content: np.ndarray, account: Account
) -> np.ndarray:
    """Positions by subject and time, without exact copies. A row that `closes` may share the last visit's time."""
    order = np.lexsort((closes, times, subjects))
    alike = [key[order][1:] == key[order][:-1] for key in (subjects, times, closes)]
    repeats = np.flatnonzero(np.all(alike, axis=0) & (times[order][1:] > -np.inf))  # a baseline may take several rows
    one, other = content[order[repeats]], content[order[repeats + 1]]
    conflicts = repeats[~((one == other) | (np.isnan(one) & np.isnan(other))).all(1)]
    if len(conflicts):
        first, second = table.frame.index[order[conflicts[0] : conflicts[0] + 2]]
        raise DataError(
            f"{table.source}: rows {first} and {second} have the same subject and time but differ. If they are "
            "different people, as where each site numbers its own, give `subject` a list of columns."
        )
    account.drop("exact copies of a row", len(repeats))
    return np.delete(order, repeats + 1)


def find_consecutive(
    subjects: np.ndarray, times: np.ndarray, winding_up: np.ndarray, dated: bool, max_gap: Gap, account: Account
) -> tuple[np.ndarray, float]:
    """For sorted rows, whether the next row is the same subject's very next visit; and the longest such step.

    The steps that `winding_up` marks lead to a death or discharge, so they say nothing of the visits' spacing.
    """
    same = (subjects[1:] == subjects[:-1]) & np.isfinite(times[1:]) & ~winding_up[:-1]
    steps = np.diff(np.where(np.isfinite(times), times, 0))
    longest = np.inf if max_gap is None else _gap_length(max_gap, dated)
    if max_gap is None and same.any():
        usual = np.median(steps[same])
        unit = " days" if dated else ""
        steps = without_daylight_saving(steps, usual, dated)
        if np.isclose(steps[same], usual, rtol=_STEP_TOLERANCE, atol=0).mean() >= _REGULAR_SHARE:
            longest = usual
            account.assume(f"Visits are {usual:.4g}{unit} apart, and a longer step is a skipped visit.")
        else:
            message = (
                f"Visits are irregular, from {steps[same].min():.4g} to {steps[same].max():.4g}{unit} apart. All are "
                "kept, and each counts as one step. Set `max_gap` to cut at longer gaps."
            )
            account.warnings.append(Notice("irregular_visits", message))
    return np.append(same & is_no_hole(steps, longest), False), float(longest)


def without_daylight_saving(steps: np.ndarray, usual: float, dated: bool) -> np.ndarray:
    """It moves a daily visit by an hour."""
    if dated and usual > _ABOUT_A_DAY:
        return np.where(np.isclose(np.abs(steps - usual), 1 / 24), usual, steps)
    return steps


def is_no_hole(steps: np.ndarray, longest: float) -> np.ndarray:
    return steps <= longest * (1 + _STEP_TOLERANCE)


def is_full_step(times: np.ndarray, dated: bool, conventions: Conventions) -> np.ndarray:
    """Whether the next row comes when a visit could: on schedule, if there is one."""
    steps = np.diff(np.where(np.isfinite(times), times, np.nan), append=np.nan)
    longest = conventions.longest_step or np.inf
    if conventions.max_gap is None and longest < np.inf:
        return np.isclose(without_daylight_saving(steps, longest, dated), longest, rtol=_STEP_TOLERANCE, atol=0)
    return (steps > 0) & is_no_hole(steps, longest)


def _gap_length(max_gap: Gap, dated: bool) -> float:
    length = max_gap
    if dated and isinstance(max_gap, str):
        try:
            length = pd.Timedelta(max_gap) / DAY
        except ValueError:
            raise DataError(f"max_gap must be a number of days or a duration such as 36h, not {max_gap!r}.") from None
    if length != np.inf:
        check_number("max_gap", length)
    assert isinstance(length, int | float | np.number)
    return float(length)
