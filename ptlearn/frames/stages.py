"""A table with a set of columns for each stage, seen one stage at a time."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ptlearn.data.conventions import Conventions
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.states import Categories, indicator_names
from ptlearn.frames.table import Table, fold
from ptlearn.frames.text import is_blank

_WHEN = r"\b(base(line)?|bl|pre|post|start|initial|mid|end|final|follow ?up|fu|stage|visit|day|week|wk|month|year)\b"


def read_stage(table: Table, conventions: Conventions, numbers: Numbers) -> np.ndarray:
    """Each row's stage, counting from 0."""
    column = table.column(conventions.stage)
    count = len(conventions.stage_columns[conventions.action_columns[0]])
    stages = numbers.require(column) - 1
    bad = ~np.isin(stages, range(count))
    if bad.any():
        raise table.refuse(column, bad, f"is no stage of this study, which has 1 to {count}.")
    return stages.astype(int)


def at_own_stage(table: Table, stages: np.ndarray, conventions: Conventions, needed: Collection[str]) -> Table:
    """Each row's cells from the columns of its own stage. Only the `needed` names must have their columns."""
    picked = {str(conventions.stage): table.column(conventions.stage)}
    variables = variables_of(needed, conventions) if conventions.fill else {}
    for name, by_stage in conventions.stage_columns.items():
        cells = np.full(len(stages), None, dtype=object)
        for stage in np.unique(stages):
            own = by_stage[stage]
            source = name if own and not table.has(own) and table.has(name) else own
            if source and (name in needed or table.has(source)):
                cells[stages == stage] = table.column(source)[stages == stage]
        if name in variables:
            _fill_from_earlier(cells, table, stages, by_stage, variables[name])
        picked[name] = pd.Series(cells, table.frame.index).infer_objects()
    return replace(table, frame=pd.DataFrame(picked))


def _fill_from_earlier(
    cells: np.ndarray, table: Table, stages: np.ndarray, by_stage: Sequence[str | None], variables: np.ndarray
) -> None:
    for stage, source in reversed(list(enumerate(by_stage))):
        if source and table.has(source):
            rows = (stages > stage) & (variables[stages] == variables[stage]) & is_blank(pd.Series(cells))
            cells[rows] = table.column(source)[rows]


def variables_of(states: Collection[str], conventions: Conventions) -> dict[str, np.ndarray]:
    """For each state, a number at each stage, which is the same where its columns are named as one variable.

    Columns may share a state only by their place in the lists. A stem that two columns of a stage have says nothing.
    """
    slots = {name: slot for name, slot in conventions.stage_columns.items() if name in states}
    owners = Counter(
        (stage, stem) for slot in slots.values() for stage, column in enumerate(slot) for stem in _stems(column)
    )
    variables = {}
    for name, slot in slots.items():
        stems = [{stem for stem in _stems(column) if owners[stage, stem] == 1} for stage, column in enumerate(slot)]
        numbers = np.arange(len(slot))
        for stage, own in enumerate(stems):
            numbers[stage] = next((numbers[k] for k in range(stage) if stems[k] & own or slot[k] == slot[stage]), stage)
        variables[name] = numbers
    return variables


def _stems(column: str | None) -> set[str]:
    """The name without what may say when it was measured: all its numbers, or only the first or the last."""
    if column is None:
        return set()
    name = re.sub(r"\d+", r" \g<0> ", re.sub(r"\W+", " ", fold(column)))
    bare = [re.sub(r"\d+", "", name)]
    if len(re.findall(r"\d+", name)) > 1:
        bare += [re.sub(r"\d+", "", name, count=1), re.sub(r"\d+(?=\D*$)", "", name)]
    return {" ".join(re.sub(_WHEN, "", each).split() or each.split()) for each in bare}


def absent_states(
    stages: np.ndarray, state_names: Sequence[str], categories: Categories, conventions: Conventions
) -> np.ndarray:
    """(rows, d): the states that have no column at a row's stage, and so are 0."""
    sources = indicator_names(categories)
    absent = np.zeros((len(stages), len(state_names)), dtype=bool)
    for k, name in enumerate(state_names):
        if name != conventions.stage:
            absent[:, k] = np.array([not own for own in conventions.stage_columns[sources.get(name, name)]])[stages]
    return absent
