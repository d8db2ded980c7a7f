"""Where a study's subjects had no choice, or only some of the actions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ptlearn.data.conventions import Conventions
from ptlearn.errors import counted
from ptlearn.frames.availability import allowed_by_choice, allowed_by_columns
from ptlearn.frames.flags import read_flags
from ptlearn.frames.labels import keys_of
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.table import Table
from ptlearn.frames.text import is_blank

_NO_TREATMENT = {"0", "no", "none", "false"}


class Choices(NamedTuple):
    allowed: np.ndarray | None  # (R, actions)
    forced: list[Any]  # the labels that were logged where there was no choice


def read_choices(
    table: Table, conventions: Conventions, actions: np.ndarray, labels: Sequence[Any], numbers: Numbers
) -> Choices:
    if conventions.available is None:
        return Choices(None, [])
    for name in conventions.available_columns:
        blanks = (is_blank(table.column(name)) & (actions >= 0)).sum()
        if blanks and all(conventions.stage_columns.get(name, [])):
            numbers.account.assume(f"Column {name!r} is blank at {counted(blanks, 'decision')}, where it bars nothing.")
    if isinstance(conventions.available, str):
        return _by_choice(table, conventions.available, actions, labels, numbers)
    allowed = allowed_by_columns(table, conventions.available, labels, numbers)
    barred = (actions >= 0) & ~allowed[np.arange(len(actions)), actions]
    if barred.any():
        raise table.refuse(
            table.column(conventions.action_columns[0]), barred, "was given where `available` says it could not be."
        )
    return Choices(allowed | ~allowed.any(1, keepdims=True), [])


def _by_choice(table: Table, name: str, actions: np.ndarray, labels: Sequence[Any], numbers: Numbers) -> Choices:
    has_choice = read_flags(table, table.column(name), numbers, blank=True)
    counts = np.bincount(actions[~has_choice & (actions >= 0)], minlength=len(labels))
    forced = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist()
    # Trials often leave the action blank where nothing could be sent.
    forced = forced or [k for k, key in enumerate(keys_of(labels)) if key in _NO_TREATMENT][:1]
    usual = forced[0] if forced else -1
    if not has_choice.all():
        given = " or ".join(repr(labels[k]) for k in forced) or "unknown"
        numbers.account.assume(
            f"Column {name!r} leaves no choice on {counted((~has_choice).sum(), 'row')}, where the action is {given}."
        )
    allowed = allowed_by_choice(has_choice, np.where(actions >= 0, actions, usual), len(labels))
    return Choices(allowed, [labels[k] for k in forced])
