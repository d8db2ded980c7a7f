"""Whether the data call for a second model of Q: one in which every column matters a little to every action."""

import numpy as np

from ptlearn.selection.candidates import Model
from ptlearn.selection.record import Record

_RIDGES = np.logspace(0, 4, 5)[:, None]
_NEARLY = 1.2  # times the first fit's squared error, which flatters it, since its features were chosen on these rows


def a_ridge_could_rival(model: Model, record: Record) -> bool:
    """Whether a ridge regression for each action predicts the fit's own targets nearly as well, row by row left out."""
    by_action = (record.actions == action for action in np.unique(record.actions))
    errors = np.sum([_ridge_errors(record.states[rows, : record.width], model.targets[rows]) for rows in by_action], 0)
    return bool(errors.min() < _NEARLY * model.errors @ model.errors)


def _ridge_errors(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The sum of squared leave-one-out errors, for each ridge."""
    axes, sizes, _ = np.linalg.svd(x - x.mean(0), full_matrices=False)
    kept = sizes**2 / (sizes**2 + _RIDGES)
    errors = y - y.mean() - (kept * (y @ axes)) @ axes.T
    leverages = 1 / (len(y) + 1) + kept @ np.square(axes).T
    return np.square(errors / (1 - leverages).clip(min=1e-3)).sum(1)
