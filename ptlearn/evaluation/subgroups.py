"""Rows in groups, by a column of the state."""

import numpy as np

from ptlearn.data.spelling import spelling_key
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, suggest

_FEW_VALUES = 5  # more would leave each group too small to say much


def subgroups(data: Trajectories, by: str) -> dict[str, np.ndarray]:
    """Labels such as "sex=f" or "age > 61", each with a mask of its rows, (N,). No group is empty.

    A category, or a number with few values, has a group for each. Any other number is split at its median.
    """
    name = column_named(data, by)
    if name in data.categories:
        levels = [f"{name}={level}" for level in data.categories[name]]
        groups = {level: values_of(data, level) > 0 for level in levels if level in data.state_names}
    else:
        groups = _groups_of_number(name, values_of(data, name))
    return {label: rows for label, rows in groups.items() if rows.any()}


def column_named(data: Trajectories, by: str) -> str:
    """The category or state column, as the data spell it."""
    if not isinstance(by, str):
        raise DataError(f"by must name a column of the state, not {by!r}.")
    columns = data.state_names[: len(data.state_names) - len(data.added)]
    known = [*data.categories, *columns]
    if by in known:
        return by
    for name in known:
        if spelling_key(name) == spelling_key(by):
            return name
    levels = {f"{name}={level}" for name, its_levels in data.categories.items() for level in its_levels}
    raise DataError(f"by={by!r} is not in the state. {suggest(by, [name for name in known if name not in levels])}")


def values_of(data: Trajectories, column: str) -> np.ndarray:
    return data.states[:, data.state_names.index(column)]


def _groups_of_number(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    distinct = np.unique(values)
    if len(distinct) <= _FEW_VALUES:
        return {f"{name}={_written(each, distinct)}": values == each for each in distinct}
    median = np.quantile(values, 0.5, method="lower")
    cut = min(median, distinct[-2])  # where most rows hold the highest value, they are the upper group
    shown = _written(cut, distinct)
    return {f"{name} <= {shown}": values <= cut, f"{name} > {shown}": values > cut}


def _written(value: float, distinct: np.ndarray) -> str:
    """In few digits, but enough to tell it from the column's other values."""
    for digits in range(4, 17):
        rounded = float(f"{value:.{digits}g}")
        if distinct[np.abs(distinct - rounded).argmin()] == value:
            return f"{rounded:.16g}"
    return repr(float(value))
