"""The state as the user's own columns, and each column cut into the bars of a chart."""

from dataclasses import dataclass

import numpy as np

from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import counted
from ptlearn.frames.states import indicator_names, source_columns
from ptlearn.report.wording import number

_MOST_LEVELS = 8
_MOST_RANGES = 14


@dataclass(frozen=True)
class Bars:
    members: np.ndarray  # the bar of each state
    edges: np.ndarray
    labels: list[str] | None  # None where the edges are in the user's units


@dataclass(frozen=True)
class Variable:
    """A column of the user's table: one state column, or the indicators of a category."""

    name: str
    columns: list[int]
    levels: list[str] | None
    digits: int

    def values(self, states: np.ndarray) -> np.ndarray:
        return states[:, self.columns[0]] if self.levels is None else states[:, self.columns].argmax(1)

    def describe(self, value: float) -> str:
        return number(value, self.digits) if self.levels is None else self.levels[int(value)]

    def bars(self, states: np.ndarray) -> Bars:
        values = self.values(states)
        distinct, members, counts = np.unique(values, return_inverse=True, return_counts=True)
        if self.levels is None and len(distinct) > _MOST_LEVELS:
            edges = _edges(values)
            return Bars(np.searchsorted(edges[1:-1], values, side="right"), edges, None)
        labels = [self.describe(value) for value in distinct]
        if len(distinct) > _MOST_LEVELS:
            kept = np.sort(np.argsort(-counts, kind="stable")[: _MOST_LEVELS - 1])
            members = np.where(np.isin(members, kept), np.searchsorted(kept, members), len(kept))
            labels = [*(labels[k] for k in kept), counted(len(distinct) - len(kept), "other")]
        return Bars(members, np.arange(len(labels) + 1.0), labels)


def variables_of(data: Trajectories, sample: np.ndarray, recalled: list[str]) -> list[Variable]:
    """`recalled` names the sample's further columns, which a memory fills."""
    variables = []
    for name in source_columns(data.state_names, data.categories):
        levels = data.categories.get(name)
        names = [name] if levels is None else indicator_names({name: levels})
        columns = [data.state_names.index(each) for each in names]
        variables.append(Variable(name, columns, levels, _digits(sample[:, columns[0]])))
    for column, name in enumerate(recalled, len(data.state_names)):
        variables.append(Variable(name, [column], None, _digits(sample[:, column])))
    return variables


def _digits(values: np.ndarray) -> int:
    """Enough significant digits to tell the values apart, as in temperatures from 100.1 to 100.9."""
    if not np.ptp(values):
        return 3
    return int(np.clip(np.log10(np.abs(values).max() / np.ptp(values)) + 3, 3, 12))


def _edges(values: np.ndarray) -> np.ndarray:
    """Equal ranges, joined with their neighbours until each holds enough states to give a share."""
    low, high = np.quantile(values, [0.005, 0.995])
    grid = np.linspace(*((low, high) if low < high else (values.min(), values.max())), _MOST_RANGES + 1)
    enough, edges, used = np.clip(len(values) // 10, 1, 30), [grid[0]], 0
    for edge in grid[1:-1]:
        below = int((values < edge).sum())
        if min(below - used, len(values) - below) >= enough:
            edges.append(edge)
            used = below
    return np.array([*edges, grid[-1]])
