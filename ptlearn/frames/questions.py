"""A table of states that a policy is asked about, read as the policy's own data were."""

from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ptlearn.data.conventions import Conventions
from ptlearn.data.dose_grid import dose_levels
from ptlearn.frames.availability import allowed_by_choice, allowed_by_columns
from ptlearn.frames.clock import with_clock
from ptlearn.frames.fill import fill_forward, fill_medians, with_blank_flags
from ptlearn.frames.flags import read_flags
from ptlearn.frames.labels import keys_of, label_key
from ptlearn.frames.missing import blank_codes
from ptlearn.frames.numbers import Numbers
from ptlearn.frames.stages import absent_states, at_own_stage, read_stage
from ptlearn.frames.states import encode_states, source_columns
from ptlearn.frames.subjects import read_subjects, require_places
from ptlearn.frames.table import Table
from ptlearn.frames.time_parts import read_visit_times
from ptlearn.frames.units import headers_for, read_in_own_unit, under_own_names


class Described(Protocol):
    """What a policy knows of its inputs."""

    state_names: list[str]
    action_labels: list[Any]
    categories: dict[str, list[str]]
    conventions: Conventions
    coverage: Any  # its `low` and `high`, each (d,), bound the states that it was fitted on


class Question(NamedTuple):
    states: np.ndarray  # (m, d), NaN for a blank
    allowed: np.ndarray | None  # (m, actions), or None where the table has no column of availability


def columns_read(policy: Described) -> list[str]:
    """Every column that can matter to the policy. A table needs only those of the states."""
    conventions = policy.conventions
    names = [
        *source_columns(policy.state_names, policy.categories),
        *conventions.available_columns,
        *(conventions.action_columns if conventions.available or conventions.survival else []),
        *([*conventions.subject_columns, *conventions.time_columns] if conventions.fill else []),
    ]
    by_stage = [own for name in names for own in conventions.stage_columns.get(str(name), [])]
    return [name for name in dict.fromkeys([*names, *by_stage]) if name]


def headers_in_other_units(table: Table, policy: Described) -> dict[str, str]:
    """For each numeric state that the table has only under another unit, its column."""
    if policy.conventions.stage:  # each stage's column has a name of its own
        return {}
    headers = headers_for(table, columns_read(policy))
    clock = policy.conventions.survival and policy.conventions.survival.clock
    return {name: header for name, header in headers.items() if name in policy.state_names and name != clock}


def read_question(table: Table, policy: Described, numbers: Numbers) -> Question:
    conventions = policy.conventions
    headers = headers_in_other_units(table, policy)
    table = with_blank_flags(under_own_names(table, headers), conventions)
    clock = conventions.survival and conventions.survival.clock
    encoded = all(table.has(name) or name == clock for name in policy.state_names)
    categories = {} if encoded else policy.categories
    ends = zip(policy.coverage.low.tolist(), policy.coverage.high.tolist(), strict=True)
    ranges = dict(zip(policy.state_names, ends, strict=True))

    def read(column: pd.Series) -> np.ndarray:
        name = str(column.name)
        return read_in_own_unit(table, column, conventions, numbers, headers.get(name), ranges[name])

    if conventions.missing:
        present = [name for name in dict.fromkeys([*policy.state_names, *columns_read(policy)]) if table.has(name)]
        counters = (*conventions.subject_columns, *conventions.time_columns)
        table = blank_codes(table, present, conventions.missing, numbers.account, counters)

    if conventions.stage:
        stages = read_stage(table, conventions, numbers)
        whole = encoded and not (conventions.fill and not policy.categories)
        staged = at_own_stage(
            table, stages, conventions, [] if whole else source_columns(policy.state_names, categories)
        )
        states = encode_states(table if whole else staged, policy.state_names, categories, numbers.account, read)
        states[absent_states(stages, policy.state_names, policy.categories, conventions)] = 0
        return Question(fill_medians(states, policy, numbers.account), _read_allowed(staged, policy, numbers))

    states = encode_states(
        with_clock(table, conventions, numbers), policy.state_names, categories, numbers.account, read
    )
    has_subjects = conventions.subject_columns and all(map(table.has, conventions.subject_columns))
    if conventions.fill and np.isnan(states).any() and has_subjects:
        states = _fill(table, states, policy, numbers)
    return Question(fill_medians(states, policy, numbers.account), _read_allowed(table, policy, numbers))


def _fill(table: Table, states: np.ndarray, policy: Described, numbers: Numbers) -> np.ndarray:
    conventions = policy.conventions
    require_places(table, list(filter(table.has, [*conventions.subject_columns, *conventions.time_columns])))
    subjects = read_subjects(table, conventions.subject_columns, numbers.account)
    times = np.arange(len(states), dtype=float)
    lacking = [name for name in conventions.time_columns or ["time"] if not table.has(name)]
    if lacking:
        numbers.account.assume(f"There is no column {lacking[0]!r}, so each subject's rows are in time order.")
    else:
        times = read_visit_times(table, subjects, conventions, numbers).times
    order = np.lexsort((times, subjects))
    filled = fill_forward(states[order], subjects[order], policy.state_names, policy.categories, numbers.account)
    return filled[np.argsort(order)]


def _read_allowed(table: Table, policy: Described, numbers: Numbers) -> np.ndarray | None:
    available = policy.conventions.available
    for name in policy.conventions.available_columns:
        if not table.has(name):
            numbers.account.assume(f"There is no column {name!r}, so it bars nothing.")
    if isinstance(available, dict):
        present = {label: name for label, name in available.items() if table.has(name)}
        return allowed_by_columns(table, present, policy.action_labels, numbers) if present else None
    if available is None or not table.has(available):
        return None
    has_choice = read_flags(table, table.column(available), numbers, blank=True)
    forced = _forced_actions(table, policy, numbers)
    unknown = ~has_choice & (forced < 0)
    if unknown.any():
        seen = " or ".join(map(repr, policy.conventions.forced)) or "none"
        columns = " and ".join(map(repr, policy.conventions.action_columns))
        cause = f"means no choice, and the action logged on such rows was {seen}. Give this row's action in {columns}."
        raise table.refuse(table.column(available), unknown, cause)
    return allowed_by_choice(has_choice, forced, len(policy.action_labels))


def _forced_actions(table: Table, policy: Described, numbers: Numbers) -> np.ndarray:
    """Each row's action if it has no choice, or -1 where that cannot be told."""
    conventions = policy.conventions
    if len(conventions.forced) == 1:
        return np.full(len(table.frame), policy.action_labels.index(conventions.forced[0]))
    if not all(table.has(name) for name in conventions.action_columns):
        return np.full(len(table.frame), -1)
    return read_given_actions(table, policy, numbers)


def read_given_actions(table: Table, policy: Described, numbers: Numbers) -> np.ndarray:
    """Each row's action as an index into the policy's labels, or -1 for a blank or an unknown one."""
    conventions = policy.conventions
    given = []
    for name in conventions.action_columns:
        column = table.column(name)
        if name in conventions.action_cuts:
            doses = read_in_own_unit(table, column, conventions, numbers)
            column = pd.Series(dose_levels(doses, conventions.action_cuts[name]))
        given.append(label_key(column).to_numpy())
    parts = conventions.action_parts or [[label] for label in policy.action_labels]
    known = pd.MultiIndex.from_tuples([tuple(keys_of(part)) for part in parts])
    return known.get_indexer(pd.MultiIndex.from_arrays(given))
