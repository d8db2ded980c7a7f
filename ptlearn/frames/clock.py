"""The clock of a policy for times to an event, from the times in a user's own rows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ptlearn.data.conventions import Conventions
from ptlearn.data.survival import Survival
from ptlearn.errors import DataError, counted
from ptlearn.frames.numbers import Numbers, without_unit
from ptlearn.frames.subjects import read_subjects, require_places
from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank
from ptlearn.frames.times import read_time_column


def with_clock(table: Table, conventions: Conventions, numbers: Numbers) -> Table:
    """With the start of the step in which each visit takes effect, or `until` for a time that is not before it."""
    survival = conventions.survival
    if survival is None:
        return table
    times = _times_on_grid(table, survival, conventions, numbers)
    # A visit within the last step has no later one to wait for.
    steps = survival.step_from(times).clip(max=survival.steps - 1) + (survival.place_of(times) >= survival.steps)
    frame = table.frame.copy(deep=False)
    if table.has(survival.clock):
        frame.isetitem(table.position(survival.clock), survival.grid[steps])
    else:
        frame[survival.clock] = survival.grid[steps]
    return replace(table, frame=frame)


def is_too_late(states: np.ndarray, state_names: list[str], survival: Survival | None) -> np.ndarray:
    """The rows that lie at or after `until`, where the policy has no advice."""
    if survival is None:
        return np.zeros(len(states), dtype=bool)
    return states[:, state_names.index(survival.clock)] >= survival.until


def why_too_late(survival: Survival | None) -> str:
    assert survival is not None
    return f"at or after {survival.clock!r} {survival.until:g}, where the policy's follow-up ends"


def _times_on_grid(table: Table, survival: Survival, conventions: Conventions, numbers: Numbers) -> np.ndarray:
    name = survival.clock if survival.from_first_visit else str(conventions.time)
    if not survival.from_first_visit or table.has(name):
        column = table.column(name)
        times = numbers.require(without_unit(column, numbers.account), "Write the time as in the policy's data.")
        if np.isnan(times).any():
            raise table.refuse(column, np.isnan(times), "is blank, and advice depends on the time that is left.")
        return times
    places = [*conventions.subject_columns, *conventions.time_columns]
    if not all(map(table.has, places)):
        raise DataError(
            f"This policy counts time from each subject's first visit, so {table.source} needs their rows from that "
            f"visit on, with the columns {' and '.join(map(repr, places))}; or else a column {name!r}."
        )
    require_places(table, places)
    subjects = read_subjects(table, conventions.subject_columns, numbers.account)
    times, dated = read_time_column(table, subjects, conventions, numbers)
    if dated != survival.dated:
        kind = "holds dates, and the policy's data had none" if dated else "holds no dates, and the policy's data did"
        raise DataError(f"{table.source}: column {conventions.time!r} {kind}. Give a column {name!r}.")
    lone = np.bincount(subjects) == 1
    if lone.mean() > 1 / 2:
        numbers.note_unit(
            f"{counted(lone.sum(), 'subject has', 'subjects have')} one row, which is taken to be their first visit. "
            f"If it is not, add that visit's row, or a column {name!r}."
        )
    numbers.account.assume("Time counts from each subject's first decision in this table.")
    return times - _entries(table, subjects, times, conventions)[subjects]


def _entries(table: Table, subjects: np.ndarray, times: np.ndarray, conventions: Conventions) -> np.ndarray:
    """Each subject's first row with a treatment or, if they have none, their first row."""
    blank = np.zeros(len(times), dtype=bool)
    for name in filter(table.has, conventions.action_columns):
        blank |= is_blank(table.column(name))
    rows = pd.DataFrame({"decided": np.where(blank, np.nan, times), "seen": times}).groupby(subjects).min()
    return rows["decided"].fillna(rows["seen"]).to_numpy()
