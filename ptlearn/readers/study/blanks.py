"""The blanks in a study's rows whose values can be told."""

from dataclasses import replace

import numpy as np

from ptlearn.data.account import Account
from ptlearn.errors import counted
from ptlearn.frames.fill import fill_forward, fill_medians, medians_of
from ptlearn.frames.stages import absent_states, variables_of
from ptlearn.frames.states import count_by_column, indicator_names
from ptlearn.readers.study.rows import Rows


def fill_states(rows: Rows, account: Account) -> Rows:
    if rows.conventions.fill is None:
        return rows
    variables = _variables(rows, account) if rows.conventions.stage else None
    states = fill_forward(rows.states, rows.subjects, rows.state_names, rows.categories, account, variables)
    visits = rows.times > -np.inf  # a baseline with no time has now given all that it holds
    filled = replace(rows, states=states).take(np.flatnonzero(visits))
    if rows.conventions.fill == "indicator":
        return _fill_first_blanks(filled, medians_of(rows.states, rows), account)
    return filled


def _variables(rows: Rows, account: Account) -> np.ndarray:
    """In a table of stages, a number for what each cell measures."""
    sources = [indicator_names(rows.categories).get(name, name) for name in rows.state_names]
    by_state, stages = variables_of(sources, rows.conventions), rows.times.astype(int) - 1
    for name, numbers in by_state.items():
        columns = {
            number: own for number, own in zip(numbers, rows.conventions.stage_columns[name], strict=True) if own
        }
        if len(columns) > 1:
            account.assume(
                f"Columns {' and '.join(map(repr, columns.values()))} do not fill each other's blanks. If they are "
                "one variable, name them alike, as in bmi_1 and bmi_2."
            )
    return np.column_stack([by_state[name][stages] if name in by_state else stages for name in sources])


def zero_absent_states(rows: Rows) -> Rows:
    """In a table of stages, a state is 0 at a stage that has no column for it."""
    if not rows.conventions.stage:
        return rows
    absent = absent_states(rows.times.astype(int) - 1, rows.state_names, rows.categories, rows.conventions)
    return replace(rows, states=np.where(absent, 0, rows.states))


def _fill_first_blanks(rows: Rows, medians: dict[str, float], account: Account) -> Rows:
    """A column gets a flag only if some decision was made without it."""
    rows = zero_absent_states(rows)
    deciding = rows.acted | np.isfinite(rows.rewards)
    blank = count_by_column(np.isnan(rows.states[deciding]), rows.state_names, rows.categories)
    flags = {column: f"{column} not yet known" for column in blank}
    by_stage = rows.conventions.stage_columns
    if by_stage:
        by_stage = by_stage | {flag: [own and flag for own in by_stage[column]] for column, flag in flags.items()}
    rows = replace(
        rows,
        states=np.pad(rows.states, [(0, 0), (0, len(flags))]),
        state_names=[*rows.state_names, *flags.values()],
        conventions=replace(rows.conventions, medians=medians, blank_flags=flags, stage_columns=by_stage),
    )
    return replace(rows, states=fill_medians(rows.states, rows, account))


def fill_forced_actions(rows: Rows, account: Account) -> Rows:
    """A blank action is the only one that its row allowed, except on rows that merely close a subject's record."""
    if rows.allowed is None:
        return rows
    under_way = rows.at_or_before(rows.acted) | (~rows.last & rows.known & np.isfinite(rows.rewards))
    forced = ~rows.acted & (rows.allowed.sum(1) == 1) & under_way & ~rows.terminals
    if forced.any():
        account.assume(
            f"On {counted(forced.sum(), 'row')} with no choice, the blank action is the one that was available."
        )
    return replace(rows, actions=np.where(forced, rows.allowed.argmax(1), rows.actions))
