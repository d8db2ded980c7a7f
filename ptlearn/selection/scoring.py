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
from ptlearn.ridge import residuals
from ptlearn.selection.candidates import Candidate
from ptlearn.selection.dynamics import Dynamics
from ptlearn.selection.record import Record
from ptlearn.selection.view import as_array, taken

_HORIZONS = 2.5  # for which a candidate is followed, before the behaviour policy's value takes over
_LATER_STARTS = 2.0  # horizons, over which the start of the sum is spread
_MOST_STEPS = 150
_STEPS_IN_ALL = 2000  # of one candidate's walkers
_FEWEST_WALKERS = 40
_AGAINST_CERTAINTY = 4.0  # standard errors, where the care always takes its usual action


class Score(NamedTuple):
    """Each part has one figure for each walker. Candidates share their walkers' starts and luck."""

    value: np.ndarray
    charge: np.ndarray

    @property
    def mean(self) -> float:
        return float(np.mean(self.value - self.charge))

    def exceeds(self, other: "Score", standard_errors: float) -> bool:
        gaps = (self.value - self.charge) - (other.value - other.charge)
        return bool(gaps.mean() > standard_errors * gaps.std() / math.sqrt(len(gaps)))

    def ties_with(self, top: "Score", standard_errors: float) -> bool:
        """Charges count in full here, or a few runs that leave the log would buy a tie by their very spread."""
        noise = (top.value - self.value).std() / math.sqrt(len(self.value))
        return bool(top.mean - self.mean <= standard_errors * noise)


class Scorer:
    """The first candidate is the copy of the care."""

    def __init__(
        self, record: Record, candidates: Sequence[Candidate], space: ActionSpace, choice_columns: int
    ) -> None:
        self.record, self.candidates = record, candidates
        self.models = list(dict.fromkeys(each.model for each in candidates))
        n_actions = len(space.labels)
        # The data decide the actions' order, so that their names cannot matter.
        self.order = np.lexsort([np.bincount(record.actions, each, n_actions) for each in (record.rewards, None)])
        grid = space.neighbours()
        terms = as_array(dose_shapes(grid)) if grid else np.eye(n_actions)[:, self.order]
        hints = np.column_stack([self.models[0].rarity, *(each.advantages for each in self.models)])
        with torch.device("cpu"):
            self.dynamics = Dynamics(record, space.next_state_model(record.states.shape[1]), terms, hints)
        self.offers = _Offers(record, choice_columns)
        self.error = _error_of_rarity(record, hints, terms[record.actions])
        self.confidence = max(2 * self.models[0].mu.max(1).mean() - 1, 0) ** 2  # 0 until one action has most rows

    def _charge_for_rarity(self, rarities: np.ndarray) -> np.ndarray:
        """Confident care is likely right, so beside it a rare action may do worse than the model says."""
        return _AGAINST_CERTAINTY * self.confidence * self.error * rarities

    def _step_weights(self) -> tuple[np.ndarray, float]:
        """Of each step's reward, and of the care's value after the last.

        Where nothing ends, a policy has to last. So its value is averaged over the states that it reaches early on.
        """
        record = self.record
        horizon, discount = 1 / (1 - record.discounts.mean() + 1e-9), record.discounts.max()
        lasts = record.goes_on.all()
        steps = min(math.ceil((_HORIZONS + lasts * _LATER_STARTS) * horizon), _MOST_STEPS) if discount else 1
        starts = 1 + int(lasts * (steps - 1) * _LATER_STARTS / (_HORIZONS + _LATER_STARTS))
        weights = np.convolve(np.ones(starts) / starts, discount ** np.arange(steps + 1))
        return weights[:steps], weights[steps]

    def scores(self) -> list[Score]:
        record, count = self.record, len(self.candidates)
        step_weights, weight_of_the_rest = self._step_weights()
        walkers = max(_STEPS_IN_ALL // len(step_weights), _FEWEST_WALKERS)
        starts = np.tile(np.resize(spread_rows(len(record.states), walkers), walkers), count)
        states, available = record.states[starts], as_array(record.batch.available)[starts]
        values, losses, rarities = np.zeros((3, len(starts)))
        survival, rng = np.ones(len(starts)), np.random.default_rng(0)
        shares = [slice(k * walkers, (k + 1) * walkers) for k in range(count)]
        for step, step_weight in enumerate(step_weights):
            weights = step_weight * survival
            of_action, of_move, of_offer = np.tile(rng.random((3, walkers)), count)
            view = record.view([each.actor for each in self.models], states, available)
            chances = np.vstack(
                [each.probabilities(view, rows) for each, rows in zip(self.candidates, shares, strict=True)]
            )
            actions = self._drawn(chances, of_action)
            hints = [view.rarity(), *(view.advantages(each.actor) for each in self.models)]
            move = self.dynamics.step(states, actions, taken(np.stack(hints, 2), actions), step, of_move)
            values += weights * move.rewards
            rarities += weights * (chances * hints[0]).sum(1)
            # Outside the logged range a step earns, by degrees, the worst logged reward.
            beyond = move.survival * self.dynamics.beyond_the_log(move.states)
            losses += weights * beyond * (move.rewards - record.rewards.min())
            survival *= move.survival
            states, available = self.offers.at(move.states, step, of_offer)
        values += weight_of_the_rest * survival * record.value(states)
        charges = losses.reshape(count, -1) + self._charge_for_rarity(rarities.reshape(count, -1))
        return [Score(*each) for each in zip(values.reshape(count, -1), charges, strict=True)]

    def _drawn(self, chances: np.ndarray, luck: np.ndarray) -> np.ndarray:
        cumulative = chances[:, self.order].cumsum(1)
        return self.order[(cumulative <= luck[:, None] * cumulative[:, -1:]).sum(1).clip(max=len(self.order) - 1)]


class _Offers:
    """What is available in a simulated state is what was in a similar logged one."""

    def __init__(self, record: Record, choice_columns: int) -> None:
        self.record, self.masks = record, as_array(record.batch.available)
        self.columns = np.arange(record.width - choice_columns, record.width)
        varies = (self.masks != self.masks[0]).any()
        self.donors = (
            Donors(np.delete(record.states, self.columns, 1), self.masks, 2, 2, record.rewards) if varies else None
        )

    def at(self, states: np.ndarray, step: int, luck: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.donors is None:
            return states, self.masks[:1].repeat(len(states), 0)
        rows = self.donors.draw(np.delete(states, self.columns, 1), step, luck)
        states[:, self.columns] = self.record.states[np.ix_(rows, self.columns)]
        return states, self.masks[rows]


def _error_of_rarity(record: Record, hints: np.ndarray, action_terms: np.ndarray) -> float:
    """The standard error with which the log shows how much worse a rare action does than the usual one."""
    known = np.hstack([np.ones((len(hints), 1)), hints, action_terms])
    errors, rarity = residuals(known, record.surprises), hints[:, 0] - hints[:, 0].mean()
    by_subject = np.bincount(record.subjects, rarity * errors)
    squares = rarity @ rarity + 1  # as if one row had departed, where none did
    return math.sqrt(max(errors.var() * squares, by_subject @ by_subject)) / squares
