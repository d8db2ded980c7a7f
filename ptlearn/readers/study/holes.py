"""Rows with no subject or no time, and the holes that they leave."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.errors import DataError, counted
from ptlearn.frames.flags import read_flags
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.subjects import read_subjects
from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank
from ptlearn.readers.study.columns import Columns


class Placed(NamedTuple):
    """The rows that have a place among their subject's rows."""

    table: Table
    edges: np.ndarray  # -1 for a row with no time that opens its subject's rows, 1 for one that closes them, else 0
    holes_before: np.ndarray  # how many dropped decisions precede each row in the file
    lost_decisions: int


def place_rows(table: Table, columns: Columns, conventions: Conventions, numbers: Numbers) -> Placed:
    account = numbers.account
    unplaced = np.any([is_blank(table.column(name)) for name in [*columns.subjects, *columns.times]], axis=0)
    if unplaced.all():
        raise DataError(f"{table.source}: no row has both a {columns.subject_in_words} and a {columns.time_in_words}.")
    edges = np.zeros(len(unplaced), dtype=int)
    if not unplaced.any():
        return Placed(table, edges, edges, 0)

    acted = ~np.all([is_blank(table.column(name)) for name in columns.actions], axis=0)
    subjects = read_subjects(table, columns.subjects, Account())
    undated = unplaced & np.isin(subjects, subjects[~unplaced])
    rewarded = ~is_blank(table.column(columns.reward))
    ends = undated & rewarded & (conventions.reward_at == "end")
    if columns.terminal:
        ends[undated] |= read_flags(table, table.column(columns.terminal)[undated], numbers)
    if columns.censored:
        bare = undated & ~acted
        ends[bare] |= read_flags(table, table.column(columns.censored)[bare], numbers)
    if conventions.fill:
        edges[undated & ~acted & _holds_baseline(table, columns, unplaced)] = -1
    edges[ends & ~acted & (edges == 0)] = 1
    unplaced = unplaced & (edges == 0)

    holes_before = np.cumsum(unplaced & acted)
    _account_for(edges, unplaced.sum(), holes_before[~unplaced].any(), account)
    if (ends & unplaced).any() or (undated & unplaced & rewarded).sum() > rewarded.sum() / 2:
        account.warn(
            "much_dropped",
            f"{counted((unplaced & undated & (ends | rewarded)).sum(), 'outcome is', 'outcomes are')} dropped, as "
            f"{columns.time_in_words} is blank on their rows. Give them a time. A row with no action needs none, given "
            "`terminal` or "
            'reward_at="end".',
        )
    kept = replace(table, frame=table.frame[~unplaced])
    return Placed(kept, edges[~unplaced], holes_before[~unplaced], int(holes_before[-1]))


def _holds_baseline(table: Table, columns: Columns, unplaced: np.ndarray) -> np.ndarray:
    """Rows with a state that no visit has, as REDCap keeps what is asked only once."""
    filled = np.column_stack([~is_blank(table.column(name)) for name in columns.states])
    return np.any(filled[:, ~filled[~unplaced].any(0)], axis=1)


def _account_for(edges: np.ndarray, dropped: int, leaves_holes: bool, account: Account) -> None:
    account.drop("rows with no subject or no time", dropped)
    if leaves_holes:
        account.assume("A decision with no subject or time is a hole between the rows around it in the file.")
    for edge, verb, role in ((-1, "hold", "baseline"), (1, "close", "rows")):
        if count := (edges == edge).sum():
            bare = "with no time and no action"
            found = counted(count, f"row {bare} {verb}s", f"rows {bare} {verb}")
            account.assume(f"{found} the subject's {role}.")


def hole_follows(order: np.ndarray, holes_before: np.ndarray) -> np.ndarray:
    """For the rows taken in `order`, whether a dropped decision lay between each and the next."""
    neighbours_in_file = np.abs(np.diff(order)) == 1
    hole_between = np.diff(holes_before[order]) != 0
    return np.append(neighbours_in_file & hole_between, False)
