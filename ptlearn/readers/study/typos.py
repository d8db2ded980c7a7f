"""Outliers in a study's table, named by the rows and columns that its user sees."""

from functools import partial
from typing import Any

import numpy as np

from ptlearn.data.account import Account
from ptlearn.data.outliers import column_warnings, doses_given, kinds_of_reward
from ptlearn.frames.table import Table


def warn_of_outliers(rows: Any, table: Table, order: np.ndarray, account: Account) -> None:
    """`rows` are the `Rows` that stand at these positions in the table. Each stage is judged by itself."""
    conventions, subjects = rows.conventions, rows.subjects
    stages = rows.times.astype(int) - 1 if conventions.stage else np.zeros_like(subjects)
    kinds = np.zeros_like(subjects)
    columns = [(name, values, kinds) for name, values in zip(rows.state_names, rows.states.T, strict=True)]
    columns += [(conventions.action_columns[0], doses_given(rows.amounts, rows.actions, rows.action_labels), kinds)]
    columns += [(conventions.reward, rows.rewards, kinds_of_reward(rows.rewards, subjects, rows.terminals))]
    for stage in np.flatnonzero(np.bincount(stages)):
        here = stages == stage
        place, people = partial(_place, table, order[here]), subjects[here]
        for name, values, groups in columns:
            own = conventions.stage_columns[name][stage] if name in conventions.stage_columns else name
            what = f"In {table.source}, {own!r}"
            for notice in column_warnings(what, values[here], people, groups[here], place):
                account.warn(*notice)


def _place(table: Table, positions: np.ndarray, row: int) -> str:
    return f"row {table.frame.index[positions[row]]}"
