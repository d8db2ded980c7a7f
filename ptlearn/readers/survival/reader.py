"""Reading a table with one row for each visit, whose outcome is the time to an event."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.conventions import FILLS, Conventions
from ptlearn.data.survival import Survival
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice, check_flag, counted
from ptlearn.frames.missing import Missing, blank_codes
from ptlearn.frames.subjects import read_subjects
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import is_blank
from ptlearn.readers.files.opening import Source
from ptlearn.readers.study.columns import Columns, numbers_of, open_study
from ptlearn.readers.study.losses import LARGE
from ptlearn.readers.study.options import Bins, as_available, as_bins, as_missing, as_names, as_order, one_or_all
from ptlearn.readers.survival.cohort import form_cohort, read_visits
from ptlearn.readers.survival.endings import Marker, read_endings
from ptlearn.readers.survival.outcomes import as_trajectories
from ptlearn.readers.survival.timing import read_visits_and_ends


def read_survival(
    source: Source,
    subject: str | Sequence[str],
    time: str,
    state: Sequence[str],
    action: str | Sequence[str],
    event: str | Mapping[str, Any],
    end: str,
    until: float,
    every: float,
    competing: str | Mapping[str, Any] | None = None,
    goal: str = "risk",
    *,
    propensity: str | None = None,
    bins: Bins = None,
    categorical: Sequence[str] = (),
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    available: str | Mapping[Any, str] | None = None,
    fill: str | None = None,
    missing: Missing = (),
    order: Mapping[str, Sequence[Any]] | None = None,
    continuous: bool = False,
    cluster: str | Sequence[str] | None = None,
) -> Trajectories:
    """Read visits at any times, with censoring and a competing event. `data.account` says what was done to them.

    Visits are put on a grid, and the state and treatment are carried forward. Fit and evaluate with gamma=1.
    docs/survival.md has the details.

    Args:
        source: the file, or a DataFrame, with a row for each visit.
        subject, state, action: as in `read_table`. A visit with a blank action leaves the treatment as it is.
        time: the column of each visit's time: numbers, or dates, which count in days from the subject's first decision.
        event: a column that is true if the event came, or a status and its code, as {"status": 2}. It may be on any
            or all of the subject's rows.
        end: the column of when the event came or follow-up stopped, on any or all of them. Where it rises row by row,
            as a stop time or `time` itself does, the last value counts.
        until: the time by which the event counts, that time included.
        every: the length of a step. A visit takes effect at the first step that does not begin before it.
        competing: as `event`, for an event that rules it out.
        goal: "risk" lowers the risk of the event by `until`. "time" raises the mean time free of both events.
        fill: a blank state always takes the subject's last value. "indicator" also keeps a subject with no first
            value, as in `read_table`.
        propensity, bins, categorical, dayfirst, decimal, encoding, sheet: as in `read_table`.
        available, missing, order, continuous, cluster: as in `read_table`.

    Returns:
        A transition for each step of each subject. The last state is the clock.

    Example:
        >>> import pandas as pd
        >>> visits = pd.DataFrame(
        ...     {
        ...         "id": ["ann", "ann", "bob"],
        ...         "day": [0, 45, 0],
        ...         "sbp": [150, 135, 160],
        ...         "drug": ["yes", "no", "no"],
        ...         "died": [0, 0, 1],
        ...         "last_day": [90, 90, 40],
        ...     }
        ... )
        >>> data = read_survival(visits, "id", "day", ["sbp"], "drug", event="died", end="last_day", until=90, every=30)
        >>> data.states.tolist()
        [[150.0, 0.0], [150.0, 30.0], [135.0, 60.0], [160.0, 0.0], [160.0, 30.0]]
        >>> data.also["event"].tolist(), data.terminals.tolist()
        ([0.0, 0.0, 0.0, 0.0, 1.0], [False, False, True, False, True])
    """
    account = Account()
    check_choice("fill", fill, FILLS)
    check_flag("continuous", continuous)
    markers = [Marker.of("event", event), *([] if competing is None else [Marker.of("competing", competing)])]
    rival = None if competing is None else markers[1].name
    survival = Survival(markers[0].name, str(end), until, every, goal, rival)
    columns = Columns(
        subjects=as_names(subject),
        time=str(time),
        states=as_names(state),
        actions=as_names(action),
        reward=survival.end,
        terminal=None,
        propensity=propensity,
        categorical=as_names(categorical),
        available=as_available(available),
        clusters=as_names(cluster),
    )
    _refuse_foresight(columns, [survival.end, *(marker.column for marker in markers)])
    wanted = list(dict.fromkeys([*columns.wanted, *(marker.column for marker in markers)]))
    levels = as_bins(bins, columns.actions)
    labels = [name for name in columns.actions if name not in levels and not continuous]
    table = open_study(source, wanted, encoding, sheet, account)
    numbers = numbers_of(table, wanted, labels, decimal, account)
    conventions = Conventions(
        subject=one_or_all(columns.subjects),
        time=columns.time,
        dayfirst=dayfirst,
        fill=fill or "forward",
        missing=as_missing(missing, wanted),
        order=as_order(order, table, labels, columns.states),
        available=columns.available,
        action_columns=columns.actions,
        reward=survival.event if goal == "risk" else f"time free of {survival.event}",
        continuous=continuous,
        cluster=columns.clusters,
    )

    counters = [*columns.subjects, *columns.clusters, columns.time, survival.end]
    table = blank_codes(table, wanted, conventions.missing, account, counters)
    table = _with_subjects(table, columns, account)
    subjects = read_subjects(table, columns.subjects, account)
    times = read_visits_and_ends(table, subjects, conventions, survival.end, numbers)
    endings = read_endings(table, subjects, times, columns.time, survival.end, markers, numbers)
    visits = read_visits(table, subjects, times.visits, columns, conventions, levels, numbers)
    return as_trajectories(form_cohort(survival, visits, endings, times.unit, table.source, account), account)


def _refuse_foresight(columns: Columns, outcomes: list[str]) -> None:
    future = set(map(fold, outcomes)) - {fold(columns.time)}
    for name in (name for name in [*columns.states, *columns.actions] if fold(name) in future):
        raise DataError(f"{name!r} says how follow-up ended, so it cannot be a state or the action at a visit.")


def _with_subjects(table: Table, columns: Columns, account: Account) -> Table:
    unnamed = np.any([is_blank(table.column(name)) for name in columns.subjects], axis=0)
    if (unnamed | is_blank(table.column(columns.time))).all():
        raise DataError(f"{table.source}: no row has both a {columns.subject_in_words} and a {columns.time!r}.")
    account.drop("rows with no subject", unnamed.sum())
    if unnamed.mean() > LARGE:
        account.warn(
            "much_dropped",
            f"{counted(unnamed.sum(), 'row is', 'rows are')} dropped, as {columns.subject_in_words} is blank. Write it "
            "on every row.",
        )
    return replace(table, frame=table.frame[~unnamed])
