"""A time that is spread over several columns."""

import numpy as np
import pandas as pd
import pytest

from ptlearn import DataError, read_table
from ptlearn.data.account import Account
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import frame_as_table
from ptlearn.frames.time_parts import read_visit_times

STEPS = np.arange(40)
HOURS = pd.date_range("2024-02-28 20:00", periods=40, freq="h")
DAYS = pd.date_range("2023-02-10", periods=40)
MONTHS = pd.date_range("2020-11-01", periods=40, freq="MS")
MEALS = ["morning", "noon", "evening"]
SPREAD = {
    "hour": {"date": HOURS.strftime("%Y-%m-%d"), "hour": HOURS.hour},
    "typed date": {"date": HOURS.normalize(), "clock": HOURS.time},
    "clock": {"date": HOURS.strftime("%d/%m/%Y"), "clock": HOURS.strftime("%I:%M %p")},
    "duration": {"date": HOURS.date, "clock": HOURS - HOURS.normalize()},
    "day and clock": {"day": HOURS.day_of_year, "clock": HOURS.strftime("%H:%M")},
    "slot": {"day": STEPS // 5, "slot": STEPS % 5 + 1},
    "named slot": {"day": STEPS // 3, "meal": np.array(MEALS)[STEPS % 3]},
    "month": {"year": MONTHS.year, "month": MONTHS.month},
    "calendar": {"year": DAYS.year, "month": DAYS.month, "day": DAYS.day},
    "minute": {"date": "2024-01-01", "hour": STEPS // 4, "minute": STEPS % 4 * 15},
}


def read(parts, without=(), time=None):
    frame = pd.DataFrame({"id": 1, **parts, "x": STEPS, "a": STEPS % 2, "r": STEPS % 3}).drop(index=list(without))
    order = {"meal": MEALS} if "meal" in parts else None
    return read_table(frame.sample(frac=1, random_state=0), "id", time or list(parts), ["x"], "a", "r", order=order)


@pytest.mark.parametrize("kind", SPREAD)
def test_shuffled_rows_are_ordered_and_only_a_skipped_one_is_a_hole(kind):
    data = read(SPREAD[kind], without=[17])
    assert data.states[:, 0].tolist() == [step for step in range(39) if step not in (16, 17)]
    assert (data.next_states == data.states + 1).all()


def test_a_few_rows_keep_the_scale_of_the_data():
    conventions = read(SPREAD["slot"]).conventions
    table = frame_as_table(pd.DataFrame({"day": [7, 8], "slot": [4, 2]}))
    times = read_visit_times(table, np.zeros(2, dtype=int), conventions, Numbers(table, Account())).times
    assert np.diff(times).tolist() == [3]


@pytest.mark.parametrize("kind", ["hour", "clock", "typed date"])
def test_the_finest_column_may_not_come_first(kind):
    with pytest.raises(DataError, match="coarsest to finest"):
        read(SPREAD[kind], time=list(SPREAD[kind])[::-1])
