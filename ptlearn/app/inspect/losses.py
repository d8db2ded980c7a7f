"""Guessing `censored`: which columns say that a subject was lost, and which of their values says so."""

from collections.abc import Sequence

import numpy as np

from ptlearn.app.inspect import names, roles
from ptlearn.app.inspect.columns import CATEGORY, Column
from ptlearn.app.inspect.plan import Plan
from ptlearn.app.inspect.visits import Visits

_NEARLY_ALL = 0.9


def guess_loss(plan: Plan, free: Sequence[Column], visits: Visits) -> list[Column]:
    """In a table of visits. Returns the columns that it has dealt with."""
    for column in roles.named(free, names.LOST, names.KEPT, names.C_NODE):
        if _is_in_words(column) or (column.says(names.KEPT) and column.is_flag):
            return _cannot_use(plan, [column])
        if not column.is_flag or not (column.values == 1).any():
            continue
        if visits.marks_ends(column) or (column.says(names.LOST) and not visits.varies(column)):
            why = "true only on subjects' last rows" if visits.marks_ends(column) else "one value for each subject"
            plan.guess("censored", column.name, f"by its name, and {why}", sure=column.says(names.LOST))
            return [column]
        if visits.marks_ends(column, 0):
            return _cannot_use(plan, [column])
        if column.says(names.LOST) and not (column.values < visits.shifted(column.values, 1)).any():
            plan.guess("censored", column.name, "by its name, and once true it stays so")
            return [column]
    return []


def guess_stage_losses(plan: Plan, families: Sequence[list[Column]], actions: Sequence[Column]) -> list[Column]:
    """In a table of stages, whose `families` are columns that differ only in a number."""
    for family in families:
        first = family[0]
        is_named = first.says(f"{names.LOST}|{names.KEPT}")
        if not (is_named or first.says(names.C_NODE)) or not actions:
            continue
        if any(map(_is_in_words, family)):
            return _cannot_use(plan, family)
        if not all(each.is_flag for each in family):
            continue
        if first.says(names.KEPT) or _stops_treatment(family, actions, 0):
            return _cannot_use(plan, family)
        if is_named and len(family) == 1 and len(actions) > 1:
            plan.guess("censored", first.name, "by its name: 1 must mean lost")
            return family
        if is_named or _stops_treatment(family, actions, 1):
            stages = [
                next((each.name for each in family if _stage_of(each, actions) == k), None) for k in range(len(actions))
            ]
            if len(family) == len(actions):
                stages = [each.name for each in family]
            plan.guess("censored", stages, "by name, one for each stage: 1 must mean lost")
            return family
    return []


def _stage_of(column: Column, actions: Sequence[Column]) -> int:
    """The last whose action stands before it in the file."""
    return sum(action.place < column.place for action in actions) - 1


def _stops_treatment(family: Sequence[Column], actions: Sequence[Column], value: int) -> bool:
    """Whether subjects with this value have no next action, while most of the others do."""
    pairs = list(zip(family, actions[1:], strict=False))
    stopped, others = (
        np.concatenate([np.zeros(0), *(~action.filled[flag.values == each] for flag, action in pairs)])
        for each in (value, 1 - value)
    )
    return bool(len(stopped) and len(others) and stopped.mean() >= _NEARLY_ALL and others.mean() < 0.5)


def _is_in_words(column: Column) -> bool:
    return column.kind == CATEGORY and {label.lower() for label in column.labels} <= {"censored", "uncensored"}


def _cannot_use(plan: Plan, columns: list[Column]) -> list[Column]:
    """Named as they are, they would mark as lost everyone who stayed."""
    for column in columns:
        plan.leave_out(column.name, roles.FORESIGHT)
    how = "in words" if any(each.kind == CATEGORY for each in columns) else "as 0, and those still followed as 1"
    plan.notes.append(
        f"Subjects who were lost seem to be marked in {roles.listed(columns)} {how}. To allow for them, recode this so "
        "that 1 means lost and 0 followed, and run `ptlearn inspect` again: it then proposes env.censored."
    )
    return columns
