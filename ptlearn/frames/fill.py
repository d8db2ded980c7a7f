"""Giving a blank state the subject's last value or, where there is none, the median."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.conventions import Conventions
from ptlearn.frames.states import Categories, count_by_column, indicator_names
from ptlearn.frames.table import Table


class Filled(Protocol):
    """A policy, data or a study's rows."""

    @property
    def state_names(self) -> list[str]: ...
    @property
    def categories(self) -> dict[str, list[str]]: ...
    @property
    def conventions(self) -> Conventions: ...


def fill_forward(
    states: np.ndarray,
    subjects: np.ndarray,
    state_names: Sequence[str],
    categories: Categories,
    account: Account,
    variables: np.ndarray | None = None,
) -> np.ndarray:
    """For rows in time order. Nothing passes between subjects, back to an earlier row, or between `variables`.

    Those number what each cell measures, where a state is not the same thing on every row.
    """
    frame = pd.DataFrame(states)
    if variables is None:
        filled = frame.groupby(subjects).ffill().to_numpy()
    else:
        filled = np.column_stack([frame[k].groupby([subjects, own]).ffill() for k, own in enumerate(variables.T)])
    counts = count_by_column(np.isnan(states) & ~np.isnan(filled), state_names, categories)
    if counts:
        listed = ", ".join(f"{count:,} in {name!r}" for name, count in counts.items())
        account.assume(f"Blanks take the subject's last value: {listed}.")
    return filled


def medians_of(states: np.ndarray, owner: Filled) -> dict[str, float]:
    """Of the values that were written. A category gets its commonest level."""
    frame = pd.DataFrame(states)
    medians = frame.median().fillna(0).to_numpy(copy=True)
    for column in owner.categories:
        levels = np.flatnonzero(_sources(owner) == column)
        medians[levels] = levels == frame[levels].sum().idxmax()
    return dict(zip(owner.state_names, medians.tolist(), strict=True))


def fill_medians(states: np.ndarray, owner: Filled, account: Account) -> np.ndarray:
    """The blanks that are left get the owner's medians, and raise their column's flag if it has one."""
    conventions, names = owner.conventions, owner.state_names
    blanks = np.isnan(states)
    if not conventions.medians or not blanks.any():
        return states
    filled = np.where(blanks, _medians(owner), states)
    for column, flag in conventions.blank_flags.items():
        filled[blanks[:, _sources(owner) == column].any(1), names.index(flag)] = 1
    counts = count_by_column(blanks, names, owner.categories)
    listed = ", ".join(f"{count:,} in {name!r}" for name, count in counts.items())
    account.assume(f"Blanks with no earlier value take the median, or the commonest level: {listed}.")
    return filled


def with_blank_flags(table: Table, conventions: Conventions) -> Table:
    """A user's table lacks the flags, which are false until `fill_medians` finds a blank."""
    lacking = {flag: False for flag in conventions.blank_flags.values() if not table.has(flag)}
    return replace(table, frame=table.frame.assign(**lacking)) if lacking else table


def refilling(pick: np.ndarray, data: Filled, policy: Filled) -> np.ndarray:
    """`pick` turns the data's states into the policy's. The result also fills the data's blanks as the policy would."""
    if not policy.conventions.medians:
        return pick
    pick = pick.copy()
    for column, flag in data.conventions.blank_flags.items():
        own = _sources(data) == column
        counterparts = _sources(policy)[pick[own].any(0)]
        flags = [policy.conventions.blank_flags.get(each) for each in counterparts]
        wanted = _medians(policy) * np.isin(_sources(policy), counterparts) + [n in flags for n in policy.state_names]
        pick[data.state_names.index(flag)] = wanted - _medians(data)[own] @ pick[own]
    return pick


def _sources(owner: Filled) -> np.ndarray:
    """The column that each state comes from."""
    columns = indicator_names(owner.categories)
    return np.array([columns.get(name, name) for name in owner.state_names])


def _medians(owner: Filled) -> np.ndarray:
    return np.array([owner.conventions.medians.get(name, 0.0) for name in owner.state_names])
