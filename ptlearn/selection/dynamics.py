"""A model of the log, in which a policy can be run: the next state, the reward and the ending."""

from typing import NamedTuple

import numpy as np
import torch

from ptlearn.nn.next_state import NextState
from ptlearn.regression.extra_trees import Donors
from ptlearn.regression.stacked import Inputs, StackedRegression
from ptlearn.ridge import ridge_solve
from ptlearn.selection.record import Record
from ptlearn.selection.view import as_array

_PAIRS_OF_TREES = 4
_LEAST_DONORS = 10  # in a leaf
_PROOF = 2.0  # the squared t statistic up to which a hint is taken to move no column
_MOST_LEVELS = 30  # a column with no more values takes only those
_WALL = 0.005  # the share of rows at one end of a column, from which nothing is taken to lie beyond
_FARTHEST = 0.5  # of a column's range, beyond an open end
_LOST = 0.3  # the same, from which the log says nothing of a state


class Move(NamedTuple):
    """Of each walker, in one step."""

    rewards: np.ndarray  # expected, over whether the trajectory ends
    survival: np.ndarray
    states: np.ndarray  # if it goes on


class Dynamics:
    """Each part is a regression on the state, the action and its `hints`: its rarity, and its advantage under each Q.

    Through rarity the model learns whether the care's unusual actions do worse, however few of each there are. Through
    an advantage it has whatever that Q has found, as far as the rows bear it out. A next state is a ridge prediction
    plus the error of a similar logged row.

    Args:
        next_state: not yet fitted.
        action_terms: (actions, terms), by which actions resemble each other.
        hints: (rows, hints), of the logged actions.
    """

    def __init__(self, record: Record, next_state: NextState, action_terms: np.ndarray, hints: np.ndarray) -> None:
        self.record, self.action_terms = record, action_terms
        self.hint_shift, self.hint_scale = hints.mean(0), np.where(np.ptp(hints, axis=0) > 1e-9, hints.std(0), np.inf)
        self.logged = record.states, record.actions, self._scaled(hints)
        goes_on = record.goes_on
        self.moves = _Moves(self, next_state) if goes_on.any() else None
        before = self.inputs(*self.logged, self._predicted(*self.logged))
        self.ending = None if goes_on.all() else StackedRegression(before.take(~goes_on), record.rewards[~goes_on])
        self.hazard = StackedRegression(before, 1.0 * ~goes_on) if self.ending and self.moves else None

    def _scaled(self, hints: np.ndarray) -> np.ndarray:
        return (hints - self.hint_shift) / self.hint_scale

    def _predicted(self, states: np.ndarray, actions: np.ndarray, hints: np.ndarray) -> np.ndarray:
        return self.moves.mean(states, actions, hints) if self.moves else 0 * states

    def inputs(self, states: np.ndarray, actions: np.ndarray, hints: np.ndarray, after: np.ndarray) -> Inputs:
        terms, leading = self.action_terms[actions], self.record.leading
        few = np.hstack([states[:, leading], terms, hints, after[:, leading]])
        return Inputs([states, terms, *hints.T[..., None], after], few)

    def step(self, states: np.ndarray, actions: np.ndarray, hints: np.ndarray, tree: int, luck: np.ndarray) -> Move:
        hints = self._scaled(hints)
        predicted = self._predicted(states, actions, hints)
        before = self.inputs(states, actions, hints, predicted)
        hazard = self.hazard(before) if self.hazard else np.full(len(states), float(self.moves is None))
        rewards = hazard * self.ending(before) if self.ending else 0
        if self.moves:
            after = self.moves.draw(predicted, before, tree, luck)
            rewards = rewards + (1 - hazard) * self.moves.reward(self.inputs(states, actions, hints, after))
        return Move(np.asarray(rewards), 1 - hazard, after if self.moves else states)

    def beyond_the_log(self, states: np.ndarray) -> np.ndarray:
        """From 0 within each leading column's logged range to 1 where the log says nothing."""
        return self.moves.beyond(states) if self.moves else np.zeros(len(states))


class _Moves:
    """The part for steps that end nothing. A terminal row's next state may be a mere filler."""

    def __init__(self, dynamics: Dynamics, next_state: NextState) -> None:
        self.dynamics, record = dynamics, dynamics.record
        states, actions, hints = (each[record.goes_on] for each in dynamics.logged)
        after = record.next_states[record.goes_on]
        self.next_state = next_state.fit(*map(torch.from_numpy, (states, actions, after)))
        self._fit_hints(states, actions, hints, after - self._linear(states, actions))
        predicted = self.mean(states, actions, hints)
        self.residuals = after - predicted
        luck = record.value(after) - record.value(predicted)
        outputs = self.residuals[:, record.leading] / (self.residuals[:, record.leading].std(0) + 0.02)
        self.donors = Donors(
            dynamics.inputs(states, actions, hints, predicted).few, outputs, _PAIRS_OF_TREES, _LEAST_DONORS, luck
        )
        self.reward = StackedRegression(dynamics.inputs(states, actions, hints, after), record.rewards[record.goes_on])

        seen = np.vstack([record.states, after])
        self.low, self.high = seen.min(0), seen.max(0)
        self.span = self.high - self.low + 1e-9
        self.floor = self.low - _FARTHEST * self.span * ((seen == self.low).mean(0) < _WALL)
        self.ceiling = self.high + _FARTHEST * self.span * ((seen == self.high).mean(0) < _WALL)
        levels = enumerate(np.unique(column) for column in seen.T)
        self.levels = {column: values for column, values in levels if len(values) <= _MOST_LEVELS}

    def _linear(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return as_array(self.next_state.after(torch.from_numpy(states), torch.from_numpy(actions)))

    def _known(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        return np.hstack([np.ones((len(states), 1)), states, self.dynamics.action_terms[actions]])

    def _fit_hints(self, states: np.ndarray, actions: np.ndarray, hints: np.ndarray, residuals: np.ndarray) -> None:
        """On what the hints add to the state and the action, with James and Stein's shrinkage."""
        known = self._known(states, actions)
        self.foreseen = ridge_solve(known.T @ known, known.T @ hints, 1e-3)
        news = hints - known @ self.foreseen
        inverse = np.linalg.inv(news.T @ news + np.eye(news.shape[1]))
        slopes = inverse @ news.T @ residuals
        variances = inverse.diagonal()[:, None] * residuals.var(0)
        self.slopes = slopes * (1 - _PROOF * variances / (slopes**2 + 1e-300)).clip(min=0)

    def mean(self, states: np.ndarray, actions: np.ndarray, hints: np.ndarray) -> np.ndarray:
        return self._linear(states, actions) + (hints - self._known(states, actions) @ self.foreseen) @ self.slopes

    def draw(self, predicted: np.ndarray, before: Inputs, tree: int, luck: np.ndarray) -> np.ndarray:
        after = (predicted + self.residuals[self.donors.draw(before.few, tree, luck)]).clip(self.floor, self.ceiling)
        for column, values in self.levels.items():
            after[:, column] = values[np.searchsorted((values[1:] + values[:-1]) / 2, after[:, column])]
        return after

    def beyond(self, states: np.ndarray) -> np.ndarray:
        excess = np.maximum(self.low - states, states - self.high) / (_LOST * self.span)
        return excess[:, self.dynamics.record.leading].max(1).clip(0, 1)
