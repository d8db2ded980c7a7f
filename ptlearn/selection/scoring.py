"""Scoring candidates many steps ahead in a model of the log, with a charge for what the log cannot support."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch

from ptlearn.data.batch import spread_rows
from ptlearn.nn.next_state import dose_shapes
from ptlearn.policy.action_space import ActionSpace
from ptlearn.regression.extra_trees import Donors
from ptlearn.selection.candidates import Candidate, View, as_array
from ptlearn.selection.dynamics import Dynamics
from ptlearn.selection.record import Record

_HORIZONS = 2.5  # for which a candidate is followed, before the behaviour policy's value takes over
_MOST_STEPS = 50
_STEPS_IN_ALL = 1600  # of one candidate's walkers
_FEWEST_WALKERS = 64


class Score(NamedTuple):
    """Each part has one figure for each walker. Candidates share their walkers' starts and luck."""

    value: np.ndarray
    charge: np.ndarray

    @property
    def net(self) -> np.ndarray:
        return self.value - self.charge


class Scorer:
    """For candidates that are made from these actors.

    Args:
        choice_columns: how many of the actors' last columns only say what is on offer.
    """

    def __init__(
        self, record: Record, candidates: Sequence[Candidate], space: ActionSpace, choice_columns: int
    ) -> None:
        self.record, self.candidates = record, candidates
        self.actors = list(dict.fromkeys(each.model.actor for each in candidates))
        self.logged = View(self.actors, record.batch.states, record.batch.available)
        n_actions = len(space.labels)
        # The data decide the actions' order, so that their names cannot matter.
        self.order = np.lexsort([np.bincount(record.actions, each, n_actions) for each in (record.rewards, None)])
        grid = space.neighbours()
        terms = as_array(dose_shapes(grid)) if grid else np.eye(n_actions)[:, self.order]
        hints = _hints(self.logged, record.actions)
        self.luck = np.column_stack([record.own_luck(each) for each in self.actors])
        hints[:, 1:] -= self.luck * (1 - _taken(as_array(self.logged.mu), record.actions))[:, None]
        with torch.device("cpu"):
            self.dynamics = Dynamics(record, space.next_state_model(record.states.shape[1]), terms, hints)
        self.price = self._price_of_rarity(hints[:, 0])
        self.offers = _Offers(record, choice_columns)

    def _price_of_rarity(self, rarity: np.ndarray) -> float:
        """By how much the model may overrate a rare action: an upper confidence bound, from its errors on the log.

        The bound is one standard error, or the root of the odds on the usual action: confident care is likely right.
        """
        errors, centred = self.dynamics.errors(), rarity - rarity.mean()
        errors -= errors.mean()
        weights = centred / (centred @ centred + 1e-9)
        by_subject = np.bincount(self.record.subjects, weights * errors)
        variance = max(errors.var() / (centred @ centred + 1e-9), by_subject @ by_subject)
        confidence = float(self.logged.mu.amax(1).mean())
        odds = confidence / (1 - confidence + 1 / len(errors))
        return max(math.sqrt(max(odds, 1) * variance) - weights @ errors, 0)

    def scores(self) -> list[Score]:
        record, count = self.record, len(self.candidates)
        steps = min(math.ceil(_HORIZONS / (1 - record.discounts.mean() + 1e-9)), _MOST_STEPS)
        steps = steps if record.goes_on.any() else 1
        walkers = max(_STEPS_IN_ALL // steps, _FEWEST_WALKERS)
        starts = np.tile(np.resize(spread_rows(len(record.states), walkers), walkers), count)
        states, available = record.states[starts], as_array(record.batch.available)[starts]
        values, charges, weights = np.zeros(len(starts)), np.zeros(len(starts)), np.ones(len(starts))
        rng = np.random.default_rng(0)
        for step in range(steps):
            of_action, of_move, of_offer = np.tile(rng.random((3, walkers)), count)
            view = record.view(self.actors, states, available)
            chances = np.vstack(
                [
                    view.probabilities(each, slice(k * walkers, (k + 1) * walkers))
                    for k, each in enumerate(self.candidates)
                ]
            )
            actions = self._drawn(chances, of_action)
            move = self.dynamics.step(states, actions, _hints(view, actions), step, of_move)
            # Outside the logged range a step earns, by degrees, the worst logged reward.
            lost = move.survival * self.dynamics.beyond_the_log(move.states) * (move.rewards - record.rewards.min())
            values += weights * move.rewards
            charges += weights * (self.price * (chances * view.rarity()).sum(1) + lost)
            weights *= record.discounts.max() * move.survival
            states, available = self.offers.at(move.states, step, of_offer)
        values += weights * record.value(states)
        return [Score(*each) for each in zip(values.reshape(count, -1), charges.reshape(count, -1), strict=True)]

    def _drawn(self, chances: np.ndarray, luck: np.ndarray) -> np.ndarray:
        cumulative = chances[:, self.order].cumsum(1)
        return self.order[(cumulative <= luck[:, None] * cumulative[:, -1:]).sum(1).clip(max=len(self.order) - 1)]


class _Offers:
    """What is available in a simulated state is what was in a similar logged one."""

    def __init__(self, record: Record, choice_columns: int) -> None:
        self.record, self.masks = record, as_array(record.batch.available)
        self.columns = np.arange(record.width - choice_columns, record.width)
        varies = (self.masks != self.masks[0]).any()
        self.donors = Donors(np.delete(record.states, self.columns, 1), self.masks, 2, 2) if varies else None

    def at(self, states: np.ndarray, step: int, luck: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.donors is None:
            return states, self.masks[:1].repeat(len(states), 0)
        rows = self.donors.draw(np.delete(states, self.columns, 1), step, luck)
        states[:, self.columns] = self.record.states[np.ix_(rows, self.columns)]
        return states, self.masks[rows]


def _hints(view: View, actions: np.ndarray) -> np.ndarray:
    return np.column_stack([_taken(view.rarity(), actions), _taken(view.advantages(), actions)])


def _taken(by_action: np.ndarray, actions: np.ndarray) -> np.ndarray:
    return by_action[np.arange(len(actions)), actions]
