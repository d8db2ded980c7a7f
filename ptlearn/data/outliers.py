"""Lone values so far from the rest of their column that they were probably mistyped."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ptlearn.errors import Notice

_MOST = 3  # at one end of a column: more are a part of its distribution
_FEWEST = 10  # values, to tell what is usual
_GAP = 3  # times the range of the rest
_TAIL = 30  # values that show how heavy the tail is
_BY_CHANCE = 1e-3  # that such a tail leaves so wide a gap
_SHOWN = 3  # in one warning


def far_out(values: np.ndarray, subjects: np.ndarray | None = None, *, unless_alike: bool = False) -> np.ndarray:
    """The positions of the outliers in a column, which may hold NaN. A value that is carried on counts once.

    With `unless_alike`, several that lie together are taken for a rare kind of event.
    """
    is_new = np.diff(values, prepend=np.nan) != 0
    if subjects is not None:
        is_new |= np.diff(subjects, prepend=-1) != 0
    counted = values[is_new & np.isfinite(values)]
    if len(counted) < _FEWEST:
        return np.arange(0)
    return np.flatnonzero((values >= _cut(counted, unless_alike)) | (-values >= _cut(-counted, unless_alike)))


def _cut(values: np.ndarray, unless_alike: bool) -> float:
    """The least of the outliers at the upper end, or infinity."""
    heights = np.sort(values)[::-1]
    top, base = heights[: min(_MOST + _TAIL, len(heights) // 2 + 2)], heights[-1 - _MOST]
    top = top[top > base]
    for count in range(min(_MOST, len(top) - 2), 0, -1):
        if _is_beyond(top[count - 1] - base, top[count:] - base):
            are_alike = count > 1 and top[0] - top[count - 1] < _GAP * (top[count] - base)
            return np.inf if are_alike and unless_alike else top[count - 1]
    return np.inf


def _is_beyond(height: float, tail: np.ndarray) -> bool:
    """Under a power law, the log of the top ratio is exponential, with a mean that the tail below estimates."""
    if height - tail[0] <= _GAP * tail[0]:
        return False
    spacings = len(tail) - 1
    heaviness = np.log(tail[:-1] / tail[-1]).mean()
    # Ties hide the tail of a count, which is taken to be as heavy as its steps are coarse.
    step = np.diff(np.unique(np.append(tail, 0))).min()
    heaviness = max(heaviness, np.log1p(step / tail[0]) / 2)
    return bool(np.log(height / tail[0]) > heaviness * spacings * (_BY_CHANCE ** (-1 / spacings) - 1))


def kinds_of_reward(rewards: np.ndarray, subjects: np.ndarray, terminals: np.ndarray) -> np.ndarray:
    """A code for each row. An ending may earn what no other step does, so it is compared only with like endings."""
    rows = np.flatnonzero(np.isfinite(rewards))
    last = rows[np.diff(subjects[rows], append=-1) != 0]
    lengths = np.bincount(subjects)
    endings = (np.bincount(subjects, terminals) > 0) + 2 * (lengths < lengths.max())
    kinds = np.zeros(len(rewards), dtype=int)
    kinds[last] = endings[subjects[last]]
    return kinds


def doses_given(amounts: np.ndarray | None, actions: np.ndarray, labels: Sequence[Any]) -> np.ndarray:
    """Each row's amount, or its label where all are numbers. Otherwise NaN."""
    if amounts is not None:
        return amounts
    if not all(isinstance(label, int | float) for label in labels):
        return np.full(len(actions), np.nan)
    return np.where(actions >= 0, np.array(labels, dtype=float)[actions], np.nan)


def column_warnings(
    name: str, values: np.ndarray, subjects: np.ndarray, groups: np.ndarray, place: Callable[[int], str]
) -> list[Notice]:
    """One for each group of rows that holds outliers. `place` says where a row is."""
    found = []
    for group in np.flatnonzero(np.bincount(groups)):
        rows = np.flatnonzero(groups == group)
        far = far_out(values[rows], subjects[rows], unless_alike=True)
        if not len(far):
            continue
        rest = np.delete(values[rows], far)
        shown = " and ".join(f"{values[row]:z.10g} at {place(row)}" for row in rows[far[:_SHOWN]])
        more = f" (and {len(far) - _SHOWN:,} more)" * (len(far) > _SHOWN)
        message = (
            f"{name} is {shown}{more}, while the rest lie from {np.nanmin(rest):z.4g} to {np.nanmax(rest):z.4g}. "
            "One mistyped value can ruin a fit, so check it."
        )
        found.append(Notice("outlier", message))
    return found
