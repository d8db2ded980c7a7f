"""A study's rows as numbers, before they are paired into transitions."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ptlearn.data.conventions import Conventions
from ptlearn.errors import DataError
from ptlearn.frames.flags import read_flags
from ptlearn.frames.missing import warn_of_codes
from ptlearn.frames.numbers import Numbers, without_unit
from ptlearn.frames.subjects import read_subjects
from ptlearn.frames.table import Table
from ptlearn.frames.time_parts import VisitTimes, read_visit_times
from ptlearn.frames.units import units_in_cells
from ptlearn.readers.cells.actions import Levels, read_actions, read_continuous, read_densities, read_propensities
from ptlearn.readers.cells.states import read_states
from ptlearn.readers.study.choices import read_choices
from ptlearn.readers.study.clusters import read_clusters
from ptlearn.readers.study.columns import Columns
from ptlearn.readers.study.holes import Placed, hole_follows
from ptlearn.readers.study.typos import warn_of_outliers
from ptlearn.readers.study.visits import order_rows


@dataclass(frozen=True)
class Rows:
    """Each array has one entry for each of R rows, by subject and time. The other fields say what the numbers mean."""

    subjects: np.ndarray  # (R,), codes
    times: np.ndarray  # (R,), infinite for a row that opens or closes its subject's rows with no time of its own
    states: np.ndarray  # (R, d), NaN for a blank
    actions: np.ndarray  # (R,), indices into action_labels, -1 for a blank
    amounts: np.ndarray | None  # (R,), where the action is one binned dose
    rewards: np.ndarray  # (R,), NaN for a blank
    terminals: np.ndarray  # (R,)
    propensities: np.ndarray | None  # (R,)
    allowed: np.ndarray | None  # (R, actions)
    hole_after: np.ndarray  # (R,), a decision with no subject or time lay between this row and the next
    dated: bool  # the times were dates, and count in days
    state_names: list[str]
    categories: dict[str, list[str]]
    action_labels: list[Any]
    conventions: Conventions
    censored: np.ndarray  # (R,), follow-up stopped here with the outcome unknown
    also: np.ndarray  # (R, further outcomes), NaN for a blank
    clusters: np.ndarray | None  # (R,), codes

    @property
    def acted(self) -> np.ndarray:
        return self.actions >= 0

    @property
    def known(self) -> np.ndarray:
        """Whether no state is blank."""
        return np.isfinite(self.states).all(1)

    @property
    def last(self) -> np.ndarray:
        """Whether a row is its subject's last."""
        return np.append(self.subjects[1:] != self.subjects[:-1], True)

    @property
    def first(self) -> np.ndarray:
        return np.roll(self.last, 1)

    def at_or_before(self, flags: np.ndarray) -> np.ndarray:
        """Whether a row, or a later one of its subject, is flagged."""
        latest = np.full(self.subjects.max() + 1, -1)
        np.maximum.at(latest, self.subjects[flags], np.flatnonzero(flags))
        return np.arange(len(flags)) <= latest[self.subjects]

    def at_or_after(self, flags: np.ndarray) -> np.ndarray:
        """Whether a row, or an earlier one of its subject, is flagged."""
        seen = np.cumsum(flags)
        return seen > (seen - flags)[np.searchsorted(self.subjects, self.subjects)]

    def of_subjects(self, flags: np.ndarray) -> np.ndarray:
        """Whether any row of a row's subject is flagged."""
        return np.bincount(self.subjects, flags)[self.subjects] > 0

    def take(self, positions: np.ndarray) -> "Rows":
        """The rows at these positions, in the order given."""
        taken: dict[str, Any] = {
            name: values[positions] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, **taken)


def on_next_row(flags: np.ndarray) -> np.ndarray:
    return np.append(flags[1:], False)


def read_rows(
    placed: Placed, columns: Columns, conventions: Conventions, bins: Mapping[str, Levels], numbers: Numbers
) -> Rows:
    """The named columns as numbers, by subject and time."""
    table = placed.table
    account = numbers.account
    subjects = read_subjects(table, columns.subjects, account)
    times, dated, cycles = _read_times(placed, subjects, conventions, numbers)
    states, state_names, categories = read_states(
        table, columns.states, columns.categorical, conventions.order, numbers
    )
    if conventions.continuous:
        if isinstance(conventions.available, dict):
            raise DataError("A continuous dose has no labels, so `available` must be one column: 0 for no choice.")
        actions = read_continuous(table, columns.actions, bins, numbers)
    else:
        actions = read_actions(table, columns.actions, bins, conventions.order, numbers)
    if (actions.codes < 0).all():
        raise DataError(f"{table.source}: no row has an action in {' and '.join(map(repr, columns.actions))}.")
    outcomes = np.column_stack([_read_outcome(table, name, numbers) for name in [columns.reward, *columns.also]])
    terminals, censored = (
        read_flags(table, table.column(name), numbers) if name else np.zeros(len(times), dtype=bool)
        for name in (columns.terminal, columns.censored)
    )
    allowed, forced = read_choices(table, conventions, actions.codes, actions.labels, numbers)
    propensities = None
    if columns.propensity:
        chosen = (actions.codes >= 0) & (True if allowed is None else allowed.sum(1) > 1)
        if conventions.continuous:
            propensities = read_densities(table, table.column(columns.propensity), chosen, actions, numbers)
        else:
            propensities = read_propensities(table, table.column(columns.propensity), chosen, numbers)

    flags = [terminals, censored, *([] if allowed is None else [allowed])]
    content = np.column_stack([states, actions.codes, outcomes, *flags])
    closes = (actions.codes < 0) & (terminals | censored | (conventions.reward_at == "end"))
    of_numbers = [name for name in columns.states if name not in categories] + [*actions.cuts, columns.reward]
    conventions = replace(conventions, units=units_in_cells(table, of_numbers), time_cycles=cycles)
    order = order_rows(table, subjects, times, closes, content, account)
    rows = Rows(
        subjects=subjects,
        times=times,
        states=states,
        actions=actions.codes,
        amounts=actions.amounts,
        rewards=outcomes[:, 0],
        terminals=terminals,
        propensities=propensities,
        allowed=allowed,
        hole_after=np.zeros(len(times), dtype=bool),
        dated=dated,
        state_names=state_names,
        categories=categories,
        action_labels=actions.labels,
        conventions=replace(conventions, forced=forced, action_parts=actions.parts, action_cuts=actions.cuts),
        censored=censored,
        also=outcomes[:, 1:],
        clusters=read_clusters(table, columns.clusters, subjects, account),
    )
    rows = rows.take(order)
    warn_of_outliers(rows, table, order, account)
    return replace(rows, hole_after=hole_follows(order, placed.holes_before))


def _read_outcome(table: Table, name: str, numbers: Numbers) -> np.ndarray:
    values = numbers.require(without_unit(table.column(name), numbers.account))
    warn_of_codes(name, values, numbers.account)
    return values


def _read_times(placed: Placed, subjects: np.ndarray, conventions: Conventions, numbers: Numbers) -> VisitTimes:
    timed = placed.edges == 0
    table = placed.table if timed.all() else replace(placed.table, frame=placed.table.frame[timed])
    times = np.where(placed.edges < 0, -np.inf, np.inf)
    times[timed], dated, cycles = read_visit_times(table, subjects[timed], conventions, numbers)
    return VisitTimes(times, dated, cycles)
