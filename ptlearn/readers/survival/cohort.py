"""The subjects who can be followed from a first decision, with their visits on the grid's scale."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.data.survival import Survival
from ptlearn.errors import DataError, counted
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.states import count_by_column
from ptlearn.frames.subjects import read_subjects
from ptlearn.frames.table import Table, fold
from ptlearn.readers.cells.actions import Levels
from ptlearn.readers.study.blanks import fill_states
from ptlearn.readers.study.columns import Columns
from ptlearn.readers.study.holes import Placed
from ptlearn.readers.study.losses import LARGE
from ptlearn.readers.study.rows import Rows, read_rows
from ptlearn.readers.survival.endings import Endings
from ptlearn.readers.survival.timing import require_follow_up, set_origin

_NO_REWARD = "\0no reward"  # the name of a blank column, as a visit has no outcome of its own
_NEARLY_ALL = 0.9


class Cohort(NamedTuple):
    survival: Survival
    visits: Rows  # whose subjects are positions in `endings`
    endings: Endings
    source: str


def read_visits(
    table: Table,
    subjects: np.ndarray,
    times: np.ndarray,
    columns: Columns,
    conventions: Conventions,
    levels: Mapping[str, Levels],
    numbers: Numbers,
) -> Rows:
    """The rows that have a time, under the given codes for their subjects."""
    timed = np.isfinite(times)
    numbers.account.drop("rows with no time, but for what they say of the end", (~timed).sum())
    frame = table.frame[timed].assign(**{_NO_REWARD: np.nan})
    frame.isetitem(table.position(columns.time), times[timed])
    table = replace(table, frame=frame)
    states = [name for name in columns.states if fold(name) != fold(columns.time)]  # the clock takes its place
    if not states:
        raise DataError(f"state must list a column besides {columns.time!r}, which is always a state.")
    columns = replace(columns, states=states, reward=_NO_REWARD)
    nowhere = np.zeros(timed.sum(), dtype=int)
    visits = read_rows(Placed(table, nowhere, nowhere, 0), columns, conventions, levels, numbers)

    codes = np.zeros(visits.subjects.max() + 1, dtype=int)
    codes[read_subjects(table, columns.subjects, Account())] = subjects[timed]
    return fill_states(replace(visits, subjects=codes[visits.subjects]), numbers.account)


def form_cohort(
    survival: Survival, visits: Rows, endings: Endings, unit: str | None, source: str, account: Account
) -> Cohort:
    endings = _after_last_decisions(visits, endings, survival, account)
    firsts = _first_decisions(visits, endings, unit, source, account)
    kept = visits.subjects[firsts]
    survival, shifts = set_origin(survival, visits.times[firsts], str(visits.conventions.time), unit, account)
    if survival.clock in visits.state_names:
        raise DataError(f"The clock is the state {survival.clock!r}. Leave that column out of `state`.")

    places = np.full(len(endings.times), -1)
    places[kept] = np.arange(len(kept))
    visits = visits.take(np.flatnonzero(places[visits.subjects] >= 0))
    subjects = places[visits.subjects]
    visits = replace(visits, subjects=subjects, times=visits.times - shifts[subjects])
    endings = endings.take(kept)._replace(times=endings.times[kept] - shifts)
    require_follow_up(survival, endings.times, endings.event | endings.competing, source)
    return Cohort(survival, visits, endings, source)


def _after_last_decisions(visits: Rows, endings: Endings, survival: Survival, account: Account) -> Endings:
    """Where nearly every record ends on a decision, a row's outcome is due to that row's treatment."""
    at_the_end = visits.acted & (visits.times == endings.times[visits.subjects])
    on_a_decision = np.bincount(visits.subjects[at_the_end], minlength=len(endings.times)) > 0
    if on_a_decision.mean() < _NEARLY_ALL:
        return endings
    account.assume(
        f"Records end on a visit with a treatment, so its outcome is put one step, {survival.every:g}, later. "
        f"If {survival.end!r} is when the event came, leave the treatment blank on that row."
    )
    return endings._replace(times=endings.times + on_a_decision * survival.every)


def _first_decisions(visits: Rows, endings: Endings, unit: str | None, source: str, account: Account) -> np.ndarray:
    """As positions among the visits, for the subjects who are kept."""
    decisions = np.flatnonzero(visits.acted)
    firsts = decisions[np.diff(visits.subjects[decisions], prepend=-1) != 0]
    ends = endings.times[visits.subjects[firsts]]
    entries = visits.times[firsts] if unit else visits.times[firsts].clip(min=0)
    blank = ~visits.known[firsts]
    blanks = count_by_column(np.isnan(visits.states[firsts]), visits.state_names, visits.categories)
    untreated = len(endings.times) - len(firsts) + (ends < entries).sum()
    causes = [
        ("no outcome", np.isnan(ends).sum(), "Write whether the event came, and when follow-up ended."),
        ("no treatment before their end", untreated, "Write 0 or a label where nothing was given."),
        (
            "a blank state at their first decision",
            (blank & (ends >= entries)).sum(),
            f'Set fill="indicator", or leave {" and ".join(map(repr, blanks))} out of `state`.',
        ),
    ]
    kept = firsts[~blank & (ends >= entries)]
    for what, count, advice in causes:
        account.drop(f"subjects with {what}", count)
        message = (
            f"{count:,} of {counted(len(endings.times), 'subject is', 'subjects are')} dropped, as they have {what}. "
            f"{advice}"
        )
        if count and not len(kept):
            raise DataError(f"{source}: {message}")
        if count > LARGE * len(endings.times):
            account.warn("much_dropped", message)
    return kept
