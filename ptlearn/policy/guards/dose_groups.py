"""Finding the groups of states, such as children and adults, that were given different ranges of doses."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ptlearn.data.batch import spread_rows
from ptlearn.policy.guards.support import MOST_CODES

Box = dict[int, tuple[float, float]]  # of each column that is cut: above the first, and at most the second

_ROWS = 5000  # that are searched for a cut
_DEPTH = 4
_FALSE_ALARMS = 1e-3  # the chance of a cut where doses do not depend on the state
# Care follows most measurements a little, and the other guards see to that. So a cut in one must leave at most this
# share of each side's doses within the other's range.
_MOST_OVERLAP = 0.1
_FEWEST_SUBJECTS = 10  # on each side of such a cut, since a few who keep their own doses can part by chance


class _Cut(NamedTuple):
    log_chance: float
    column: int
    threshold: float


def dose_groups(states: np.ndarray, amounts: np.ndarray, subjects: np.ndarray, stage: int | None) -> list[Box]:
    """A partition of all states. Each stage stands apart, and is then split as far as its doses show."""
    boxes: list[Box] = [{}]
    if stage is not None:
        boxes = stage_boxes(stage, np.unique(states[:, stage]).tolist())
    given = amounts != 0
    return [leaf for box in boxes for leaf in _split(box, states[given], amounts[given], subjects[given], _DEPTH)]


def stage_boxes(column: int, stages: list[float]) -> list[Box]:
    return [{column: ends} for ends in pairwise([-math.inf, *stages[:-1], math.inf])]


def rows_in(box: Box, states: np.ndarray) -> np.ndarray:
    inside = np.ones(len(states), dtype=bool)
    for column, (low, high) in box.items():
        inside &= (low < states[:, column]) & (states[:, column] <= high)
    return inside


def intersection(first: Box, second: Box) -> Box | None:
    both = first | second
    for column in first.keys() & second.keys():
        (low, high), (other_low, other_high) = first[column], second[column]
        both[column] = max(low, other_low), min(high, other_high)
    return both if all(low < high for low, high in both.values()) else None


def _split(box: Box, states: np.ndarray, doses: np.ndarray, subjects: np.ndarray, depth: int) -> list[Box]:
    rows = np.flatnonzero(rows_in(box, states))
    rows = rows[spread_rows(len(rows), _ROWS)]
    columns = range(states.shape[1] if depth else 0)
    cuts = [cut for j in columns if (cut := _best_cut(j, states[rows, j], doses[rows], subjects[rows]))]
    if not cuts or min(cuts).log_chance > math.log(_FALSE_ALARMS / len(rows) / states.shape[1]):
        return [box]
    _, column, threshold = min(cuts)
    low, high = box.get(column, (-math.inf, math.inf))
    sides = (low, threshold), (threshold, high)
    return [leaf for side in sides for leaf in _split(box | {column: side}, states, doses, subjects, depth - 1)]


def _best_cut(column: int, values: np.ndarray, doses: np.ndarray, subjects: np.ndarray) -> _Cut | None:
    """The one at which chance least explains how the two sides' ranges differ."""
    order = np.argsort(values, kind="stable")
    values, doses, subjects = values[order], doses[order], subjects[order]
    sizes = np.flatnonzero(np.diff(values)) + 1  # of the lower side, for each cut
    if not len(sizes):
        return None
    log_chances = _log_chance_of_extremes(doses, sizes)
    size = sizes[log_chances.argmin()]
    below, above = doses[:size], doses[size:]
    is_code = len(sizes) < MOST_CODES and (values == values.round()).all()
    overlap = max(_share_within(below, above), _share_within(above, below))
    fewest = min(len(np.unique(side)) for side in np.split(subjects, [size]))
    if not is_code and (overlap > _MOST_OVERLAP or fewest < _FEWEST_SUBJECTS):
        return None
    return _Cut(float(log_chances.min()), column, _round_between(values[size - 1], values[size]))


def _log_chance_of_extremes(doses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """That a shuffle would give each side all those of its doses that lie beyond the other side's range."""
    n = len(doses)
    of_lower, of_upper = _beyond_the_other(doses, sizes) + _beyond_the_other(-doses, sizes)
    log_factorials = np.append(0, np.log(np.arange(1, n + 1)).cumsum())

    def log_ways(among: np.ndarray | int, drawn: np.ndarray) -> np.ndarray:
        return log_factorials[among] - log_factorials[among - drawn]

    return log_ways(sizes, of_lower) + log_ways(n - sizes, of_upper) - log_ways(n, of_lower + of_upper)


def _beyond_the_other(doses: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How many of each side's doses are above all of the other's, (2, cuts)."""
    lower, upper = np.maximum.accumulate(doses)[sizes - 1], np.maximum.accumulate(doses[::-1])[::-1][sizes]
    return len(doses) - np.searchsorted(np.sort(doses), [upper, lower], "right")


def _share_within(doses: np.ndarray, others: np.ndarray) -> float:
    return float(np.mean((others.min() <= doses) & (doses <= others.max())))


def _round_between(low: float, high: float) -> float:
    """A short number near the middle, which rounding cannot move either value across."""
    return round(float(low + high) / 2, 1 - math.floor(math.log10(high - low)))
