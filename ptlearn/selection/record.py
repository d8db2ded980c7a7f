"""The transitions by which candidates are judged, with the behaviour policy's value."""

from collections.abc import Sequence

import numpy as np
import torch

from ptlearn.data.batch import Batch, spread_rows
from ptlearn.policy.actor import Actor
from ptlearn.regression.scaling import standardised
from ptlearn.selection.view import View, as_array

_ROWS = 6000  # more sharpen the scores little
_PAIRS = 75_000  # of a state and an action, at each of which Q is worked out
_LEADING = 12  # columns, in which the value may bend and trees may split
_KNOTS = (0.25, 0.5, 0.75)  # as quantiles
_RIDGE = 5.0  # rows' worth


class Record:
    """A sample of the log as scaled arrays. Its states end in any `past` that tells, though no policy sees it.

    Attributes:
        leading: the columns on which the value depends most.
        surprises: r + gamma V(s') - V(s) on each row, with V the behaviour policy's.
    """

    def __init__(self, batch: Batch, n_actions: int, past: tuple[np.ndarray, np.ndarray]) -> None:
        rows = spread_rows(batch.size, min(_ROWS, _PAIRS // n_actions))
        self.width = batch.states.shape[1]
        states = np.hstack([as_array(batch.states), past[0]])
        self.shift, self.scale = states[rows].mean(0), _signed_spread(states[rows])
        # Neither the rows' order nor a column's sign may steer the simulation's luck.
        keys = [*((states[rows] - self.shift) / self.scale).T, standardised(as_array(batch.rewards)[rows])]
        rows = rows[np.lexsort(np.array(keys).round(6))]
        self.batch = batch.take(rows)
        next_states = np.hstack([as_array(self.batch.next_states), past[1][rows]])
        self.states, self.next_states = ((each - self.shift) / self.scale for each in (states[rows], next_states))
        self.actions, self.rewards = as_array(self.batch.actions), as_array(self.batch.rewards)
        self.discounts, self.subjects = as_array(self.batch.discounts), as_array(self.batch.subjects)
        self.goes_on = self.discounts > 0

        self.leading = np.arange(0)
        self._fit_value()
        relevance = np.abs(self.weight[1:]) + np.abs(self._terms(self.states)[:, 1:].T @ self.rewards) / len(rows)
        self.leading = np.sort(np.argsort(-relevance, kind="stable")[:_LEADING])
        self._fit_value()
        self.surprises = self.rewards + self.discounts * self.value(self.next_states) - self.value(self.states)

    def _fit_value(self) -> None:
        """Least-squares temporal differences, which on the log's own policy need no extrapolation."""
        self.knots = np.quantile(self.states[:, self.leading], _KNOTS, axis=0).reshape(len(_KNOTS), -1)
        now, after = self._terms(self.states), self._terms(self.next_states)
        ridge = np.diag([1e-9] + [_RIDGE] * (now.shape[1] - 1))
        self.weight = np.linalg.solve(now.T @ (now - self.discounts[:, None] * after) + ridge, now.T @ self.rewards)
        self.ends = (now @ self.weight).min(), (now @ self.weight).max()

    def _terms(self, states: np.ndarray) -> np.ndarray:
        bends = [np.maximum(states[:, self.leading] - knots, 0) for knots in self.knots]
        return np.hstack([np.ones((len(states), 1)), states, *bends])

    def value(self, states: np.ndarray) -> np.ndarray:
        return (self._terms(states) @ self.weight).clip(*self.ends)

    def view(self, actors: Sequence[Actor], states: np.ndarray, available: np.ndarray) -> View:
        own = (states * self.scale + self.shift)[:, : self.width]
        device = self.batch.states.device
        return View(actors, torch.tensor(own, device=device), torch.tensor(available, device=device))


def _signed_spread(states: np.ndarray) -> np.ndarray:
    """Dividing by it leaves each column skewed to the right."""
    signs = np.where((standardised(states) ** 3).sum(0) < 0, -1, 1)
    return np.where(np.ptp(states, axis=0) > 0, signs * states.std(0), 1)
