"""What the present state and action explain, which the past must not be credited with."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch

from ptlearn import ridge
from ptlearn.regression.cuts import Binned
from ptlearn.regression.trees import Regression, grow_trees

_ROWS_PER_TERM = 8
_MOST_TERMS = 180
_BENT = 10  # columns that get hinges
_CROSSED = 5  # and products
_HINGES = (0.1, 0.3, 0.5, 0.7, 0.9)  # as quantiles
_BUMPS = 250
_BUMP_COLUMNS = 8
_RIDGE = 1e-7  # a row: only keeps repeated terms solvable
_TREES = 3


def smooth_terms(scaled: np.ndarray, actions: np.ndarray, outcomes: np.ndarray, ranked: Sequence[int]) -> np.ndarray:
    """As many terms as the rows can bear, the plainest first. `ranked` lists the columns that vary."""
    taken = 1.0 * (actions[:, None] == np.unique(actions))
    linear = np.hstack([taken, scaled[:, ranked]])
    # A reward is often a bent function of the next state, so each outcome's linear prediction gets hinges too.
    predicted = outcomes - residuals(linear, outcomes)
    bent = [*predicted.T, *scaled[:, ranked[:_BENT]].T]
    hinges = [np.maximum(each - knot, 0) for each in bent for knot in np.unique(np.quantile(each, _HINGES))]
    crossed = [scaled[:, j] * scaled[:, k] for j, k in itertools.combinations(ranked[:_CROSSED], 2)]
    by_action = [scaled[:, j] * each for j in ranked[:_BENT] for each in taken.T[1:]]
    room = max(min(_MOST_TERMS, len(scaled) // _ROWS_PER_TERM) - linear.shape[1], 0)
    return np.column_stack([linear, *[*crossed, *by_action[: room // 2], *hinges][:room]])


def closer_terms(scaled: np.ndarray, actions: np.ndarray, ranked: Sequence[int]) -> np.ndarray:
    """Radial bumps, for a smooth misfit in several columns at once."""
    points = scaled[:, ranked[:_BUMP_COLUMNS]]
    count = min(_BUMPS, len(points) // (2 * _ROWS_PER_TERM))
    centres = np.linspace(0, len(points) - 1, count).astype(int)
    squares = np.square(points).sum(1)
    distances = squares[:, None] + squares[centres] - 2 * points @ points[centres].T
    bumps = np.exp(-distances / max(points.shape[1], 1))
    bumps[:, ::3] *= actions[:, None] == actions[centres[::3]]
    return bumps


def tree_terms(binned: Binned, scaled: np.ndarray, actions: np.ndarray, unexplained: np.ndarray) -> np.ndarray:
    """The cells of trees that explain these residuals, for thresholds and codes."""
    targets = torch.tensor(unexplained, device="cpu")
    n_actions = int(actions.max()) + 1
    regression = Regression(targets, torch.ones_like(targets))
    terms = [scaled[:, :0]]
    for tree in grow_trees(binned, torch.tensor(actions, device="cpu"), n_actions, regression, _TREES, _TREES):
        for cell in tree.cells:
            conditions = [((low < scaled[:, j]) & (scaled[:, j] <= high)) == inside for j, low, high, inside in cell]
            rows = np.all(conditions, axis=0)[:, None]
            terms.append(rows & (actions[:, None] == np.arange(n_actions)) if tree.by_action else rows)
    return np.hstack(terms)


def residuals(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    return ridge.residuals(terms, values, _RIDGE * len(terms))
