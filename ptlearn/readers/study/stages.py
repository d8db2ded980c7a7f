"""Reading a table with one row for each subject, and a set of columns for each stage."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.conventions import FILLS, Conventions
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import check_choice, check_flag, counted
from ptlearn.frames.missing import Missing, blank_codes
from ptlearn.readers.files.opening import Source
from ptlearn.readers.study.blanks import fill_forced_actions, fill_states, zero_absent_states
from ptlearn.readers.study.censoring import cut_at_losses
from ptlearn.readers.study.columns import numbers_of, open_study
from ptlearn.readers.study.holes import place_rows
from ptlearn.readers.study.layout import Layout, PerStage
from ptlearn.readers.study.options import Bins, as_after_terminal, as_bins, as_missing, as_names, as_order
from ptlearn.readers.study.pairing import pair_rows, state_goal
from ptlearn.readers.study.rows import Rows, on_next_row, read_rows
from ptlearn.readers.study.shapes import carried_events
from ptlearn.readers.study.slots import Slot, renamed


def read_stages(
    path: Source,
    state: Sequence[Sequence[str]],
    action: Sequence[str | Sequence[str]],
    reward: PerStage,
    *,
    subject: str | Sequence[str] | None = None,
    terminal: PerStage | None = None,
    available: PerStage | Mapping[Any, PerStage] | None = None,
    propensity: PerStage | None = None,
    minimise: bool = False,
    fill: str | None = None,
    missing: Missing = (),
    order: Mapping[str, Sequence[Any]] | None = None,
    known_effect: Mapping[str, str] | None = None,
    bins: Bins = None,
    categorical: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    continuous: bool = False,
    censored: PerStage | Literal[False] | None = None,
    after_terminal: float | None = None,
    also: str | Sequence[PerStage] = (),
    cluster: str | Sequence[str] | None = None,
) -> Trajectories:
    """Read a sequential trial that is kept as one row a subject. `data.account` says what was done to it.

    Each stage becomes a decision, and the last is terminal. A treatment is available only at the stages that gave it.
    docs/data.md has the details.

    Args:
        path: the file, or a DataFrame.
        state: for each stage, the columns that were known before its decision. Columns such as bmi0 and bmi4 become
            one state, "bmi0/bmi4". A state is 0 at a stage that lacks it, and the state "stage" counts from 1.
        action: for each stage, the column of what was done, or the columns of a joint action.
        reward: the column of the final outcome or, for each stage, the column of what followed it or None.
        subject: a column of names, or several that name a subject together, to find rows that repeat a subject.
        terminal: for each stage, None or a column that is true where nothing follows it. Without it, nothing follows
            the last reward of a subject who stops early.
        available: for each stage, None or a column that is 0 where there was no choice; or such a list for each label.
        propensity: for each stage, a column with the probability of the action that was taken.
        minimise, fill, missing, order, known_effect, bins, categorical, decimal, encoding, sheet: as in `read_table`.
        continuous: the action is an amount, as in `read_table`.
        censored: for each stage, None or a column that is true where follow-up stopped with the outcome unknown; or
            one column that marks the subjects who were lost. False says that nobody was.
        also: a list of further outcomes, each given as `reward` is.
        after_terminal, cluster: as in `read_table`.

    Returns:
        A transition for each stage of each subject.

    Example:
        >>> import pandas as pd
        >>> trial = pd.DataFrame(
        ...     {
        ...         "bmi0": [36, 39],
        ...         "a1": ["diet", "coach"],
        ...         "bmi4": [35, 40],
        ...         "a2": ["diet", "drug"],
        ...         "bmi12": [33, 37],
        ...     }
        ... )
        >>> data = read_stages(trial, state=[["bmi0"], ["bmi4"]], action=["a1", "a2"], reward="bmi12", minimise=True)
        >>> data
        Trajectories(4 transitions, 2 subjects, states=['bmi0/bmi4', 'stage'], actions=['coach', 'diet', 'drug'])
        >>> data.rewards.tolist(), data.available[:2].tolist()
        ([0.0, -33.0, 0.0, -37.0], [[True, True, False], [False, True, True]])
    """
    account = Account()
    check_choice("fill", fill, FILLS)
    check_flag("continuous", continuous)
    layout = Layout(state, action, reward, subject, terminal, available, propensity, censored, also, cluster)
    state_goal(layout.reward, minimise, account)
    wide = open_study(path, layout.wanted, encoding, sheet, account)
    numbers = numbers_of(wide, layout.wanted, [] if bins or continuous else layout.action_columns, decimal, account)
    codes = as_missing(missing, layout.wanted)
    wide = blank_codes(wide, layout.wanted, codes, account, [*layout.subjects, *as_names(cluster)])

    table, columns, slots = layout.stack(wide, as_names(categorical), account)
    numbers.table = table  # value labels are now found under the stacked columns' names
    levels = as_bins(renamed(bins, slots), columns.actions)
    conventions = Conventions(
        time=columns.time,
        terminal=columns.terminal,
        fill=fill,
        missing=codes,
        order=as_order(renamed(order, slots), table, columns.actions, columns.states),
        reward_at="end" if layout.only_at_the_end else "row",
        available=columns.available,
        action_columns=columns.actions,
        reward=columns.reward,
        stage=columns.time,
        stage_columns=slots,
        continuous=continuous,
        censored=False if censored is False else columns.censored,
        after_terminal=as_after_terminal(after_terminal),
        also=columns.also,
        cluster=columns.clusters,
    )
    placed = place_rows(table, columns, conventions, numbers)
    rows = read_rows(placed, columns, conventions, levels, numbers)

    if not layout.only_at_the_end:
        rows = replace(rows, rewards=_counted_once(rows, rows.rewards, columns.reward, account))
    for k, name in enumerate(columns.also):
        rows.also[:, k] = _counted_once(rows, rows.also[:, k], name, account)
    rows = _place_further(cut_at_losses(rows, account), [slots[name] for name in columns.also])
    rows = zero_absent_states(fill_states(_drop_unreached(rows), account))
    rows = _keep_to_own_stage(fill_forced_actions(rows, account), account)
    stated = rows.terminals
    if not layout.only_at_the_end:
        rows = _end_subjects(rows, slots[columns.reward], account)
    effects = renamed(known_effect, {name: slots[name] for name in [*columns.states[:-1], columns.reward]})
    return pair_rows(rows, placed, columns, effects, minimise, account, presumed=rows.terminals & ~stated)


def _stages(rows: Rows) -> np.ndarray:
    return rows.times.astype(int) - 1


def _counted_once(rows: Rows, outcomes: np.ndarray, name: str, account: Account) -> np.ndarray:
    """A table of times to an event repeats the event at the stages that the subject never reached."""
    repeats = carried_events(rows, outcomes) & ~rows.at_or_before(rows.acted)
    if repeats.any():
        account.assume(
            f"An event in {name!r} counts once: it leaves out {counted(repeats.sum(), 'repeat')} after a subject's "
            "last decision."
        )
    return np.where(repeats, np.nan, outcomes)


def _place_further(rows: Rows, outcomes: list[Slot]) -> Rows:
    """A stage with no column earns 0, and a final outcome goes to the subject's last decision."""
    also = rows.also.copy()
    decides_again = on_next_row(rows.at_or_before(rows.acted)) & ~rows.last
    final = rows.acted & ~decides_again & ~rows.of_subjects(rows.censored)
    for k, slot in enumerate(outcomes):
        has_column = np.array([name is not None for name in slot])[_stages(rows)]
        also[~has_column, k] = 0
        if not any(slot[:-1]):
            last_rows = np.searchsorted(rows.subjects, rows.subjects[final], side="right") - 1
            also[:, k] = np.where(rows.acted, 0, np.nan)
            also[final, k] = rows.also[last_rows, k]
        also[~rows.acted & ~has_column, k] = np.nan
    return replace(rows, also=also)


def _drop_unreached(rows: Rows) -> Rows:
    """A stage that a subject never reached is no row, and must not be filled into one."""
    reached = rows.at_or_before(rows.acted | np.isfinite(rows.rewards))
    next_state = np.roll(reached, 1) & zero_absent_states(rows).known
    kept = np.flatnonzero(reached | rows.first | next_state)
    lost = rows.of_subjects(rows.censored)[kept]
    rows = rows.take(kept)
    return replace(rows, censored=lost & rows.last, terminals=rows.terminals & ~(lost & rows.last))


def _keep_to_own_stage(rows: Rows, account: Account) -> Rows:
    """A treatment is available only at the stages that gave it."""
    stages = _stages(rows)
    allowed = np.ones((len(stages), len(rows.action_labels)), dtype=bool) if rows.allowed is None else rows.allowed
    given = np.zeros((stages.max() + 1, allowed.shape[1]), dtype=bool)
    given[stages[rows.acted], rows.actions[rows.acted]] = True
    given[~given.any(1)] = True
    if rows.conventions.continuous:  # a fine level between two that were given is only missed by chance
        given = np.logical_or.accumulate(given, 1) & np.logical_or.accumulate(given[:, ::-1], 1)[:, ::-1]
    if given.all():
        return rows
    by_stage = [[label for label, own in zip(rows.action_labels, each, strict=True) if own] for each in given]
    listed = "; ".join(f"{', '.join(map(str, labels))} at stage {k}" for k, labels in enumerate(by_stage, 1))
    only = "range of doses that it gave" if rows.conventions.continuous else f"actions that it gave: {listed}"
    account.assume(f"Each stage has only the {only}.")
    narrowed = allowed & given[stages]
    narrowed = np.where(narrowed.any(1, keepdims=True), narrowed, given[stages])
    return replace(rows, allowed=narrowed, conventions=replace(rows.conventions, stage_actions=by_stage))


def _end_subjects(rows: Rows, reward: Slot, account: Account) -> Rows:
    """With a reward for each stage: a stage that has none earns 0, and a subject's last reward is terminal."""
    stages = _stages(rows)
    rewarded = np.isfinite(rows.rewards)
    closed = rows.at_or_before(rows.acted | rewarded)
    final = closed & (rows.last | ~np.roll(closed, -1)) & ~rows.of_subjects(rows.censored)
    has_column = np.array([name is not None for name in reward])[stages]
    ends = final & (rewarded | ~has_column) & (stages == len(reward) - 1)
    early = final & rewarded & ~ends
    if rows.conventions.terminal is None and early.any():
        account.assume(
            f"{counted(early.sum(), 'subject stops', 'subjects stop')} early, and nothing follows. If they dropped "
            "out, set `censored`."
        )
        ends |= early
    rewards = np.where(rows.acted & ~has_column, 0, rows.rewards)
    return replace(rows, rewards=rewards, terminals=rows.terminals | ends)
