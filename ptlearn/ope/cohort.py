"""A log as a cohort that is followed step by step, with weights for treatment and for drop-out."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptlearn.data.clocks import steps_by_clock
from ptlearn.data.dropout import dropout_chances, steps_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.ope.chain import Chain
from ptlearn.ope.treatment_model import treatment_chances
from ptlearn.ope.valuation import Valuation

RARE = 0.1  # of an even share: an action with a lower probability is hardly ever taken
_MOST_LEVERAGE = 0.9


class Weighting(NamedTuple):
    """The rows that stand for a policy. Within a step they are normalised, as in a product-limit estimate."""

    steps: np.ndarray  # of each row, from its subject's first
    shares: np.ndarray  # of each row in its step. They sum to 1, or to 0 where nobody followed the policy.
    discounts: np.ndarray
    subjects: np.ndarray

    def means(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.steps, self.shares * values)

    @property
    def reach(self) -> np.ndarray:
        """The discounted chance of reaching each step, and the one after the last."""
        return np.append(1, np.cumprod(self.means(self.discounts)))

    @property
    def weights(self) -> np.ndarray:
        """The value is weights @ rewards."""
        return self.reach[self.steps] * self.shares

    @property
    def unfollowed(self) -> float:
        """The discounted chance of reaching a step of which no row tells."""
        return float(self.reach @ np.append(np.bincount(self.steps, self.shares) == 0, True))

    @property
    def effective_subjects(self) -> float:
        """Kish's, of the weight with which each subject's stay ends. A discount ends a part of it at each step."""
        ends = np.bincount(self.subjects, self.weights * (1 - self.discounts))
        return float(ends.sum() ** 2 / (ends @ ends)) if ends.any() else 0.0

    def total(self, values: np.ndarray, rest: float = 0.0) -> Valuation:
        """The expected discounted sum of a figure on each row, where `rest` is to come at an unfollowed step."""
        means, going_on = self.means(values), self.means(self.discounts)
        to_come = np.full(len(means) + 1, rest)
        for step in np.flatnonzero(np.bincount(self.steps, self.shares))[::-1]:
            to_come[step] = means[step] + going_on[step] * to_come[step + 1]
        errors = values + self.discounts * to_come[self.steps + 1] - to_come[self.steps]
        influence = self.weights * errors / np.sqrt(1 - self.shares.clip(max=_MOST_LEVERAGE))
        return Valuation(float(to_come[0]), influence, np.zeros(self.subjects[-1] + 1), {}, self.weights)


class Cohort:
    """The chain's states hold whatever of the past is known to matter."""

    def __init__(self, data: Trajectories, chain: Chain) -> None:
        self.data, self.chain = data, chain
        self.steps = steps_of(data.subjects)
        self.unbroken = (self._so_far(~data.follows) == 1) & (chain.entry[data.subjects] > 0)  # with no hole before

    @cached_property
    def mu(self) -> np.ndarray:
        """The behaviour policy given the state and the last action, (N, actions)."""
        return treatment_chances(self.data, self.chain.states)

    @cached_property
    def of_the_care(self) -> Weighting:
        """Rows after a hole count too, where a clock tells their step."""
        steps = steps_by_clock(self.data)
        seen = self.unbroken if steps is None else np.ones(len(steps), dtype=bool)
        return self._normalised(self.steps if steps is None else steps, self._log_weights(seen, steps))

    def of_policy(self, taken: np.ndarray) -> Weighting:
        """`taken` is the policy's probability of each logged action."""
        known = self.data.propensities
        chances = self.mu[np.arange(len(taken)), self.data.actions] if known is None else known
        ratios = self._so_far(np.log(np.where(taken > 0, taken / chances, 1)))
        followed = self._so_far(taken <= 0) == 0
        return self._normalised(self.steps, np.where(followed, ratios + self._against_loss, -np.inf))

    def chance_of_leaving_the_log(self, probabilities: np.ndarray, weighting: Weighting) -> float:
        """That the policy at some step makes a choice which the care hardly ever made. No weight can stand for that."""
        arriving = np.where(self.steps == 0, 1, self.data.follows * np.roll(weighting.shares * weighting.discounts, 1))
        totals = np.bincount(self.steps, arriving)
        by_step = np.bincount(self.steps, arriving * self._rare(probabilities)) / np.where(totals > 0, totals, 1)
        return min(float(weighting.reach[:-1] @ by_step), 1.0)

    def support(self, probabilities: np.ndarray) -> tuple[float, list[float]]:
        """The share of a policy's choices that the care hardly ever made, and their shares by tenths of its chance.

        A row counts as far as the policy would have taken the action before it.
        """
        taken = probabilities[np.arange(len(probabilities)), self.data.actions]
        reached = np.where(self.data.follows, np.roll(taken, 1), 1)
        if self.data.available is not None:
            reached = reached * (self.data.available.sum(1) > 1)
        reached = reached / (reached.sum() or 1)
        tenths = np.histogram(self.mu, 10, (0, 1), weights=reached[:, None] * probabilities)[0]
        return float(reached @ self._rare(probabilities)), tenths.tolist()

    def _rare(self, probabilities: np.ndarray) -> np.ndarray:
        return (probabilities * (self.mu < RARE / self.chain.n_actions)).sum(1)

    @cached_property
    def _against_loss(self) -> np.ndarray:
        return self._log_weights(self.unbroken, None)

    def _log_weights(self, seen: np.ndarray, steps: np.ndarray | None) -> np.ndarray:
        """Of the rows that are seen, against losses that were declared and records that just stop."""
        data, steps = self.data, self.steps if steps is None else steps
        may_stop = seen & ~data.terminals
        stops = ~np.append(seen[1:] & (self.steps[1:] > 0), False)
        if data.follow_up:
            stops &= ~data.follow_up.lost_next
        staying = np.zeros(len(seen))
        if (stops & may_stop).any():
            arrivals, actions = self.chain.arrivals[: len(seen)][may_stop], data.actions[may_stop]
            chances, _ = dropout_chances(steps[may_stop], arrivals, [actions], stops[may_stop], may_stop[may_stop])
            staying[may_stop] = np.log1p(-chances)
        retention = np.log(data.follow_up.retention) if data.follow_up else 0
        return np.where(seen, staying - self._so_far(staying + retention), -np.inf)

    def _so_far(self, values: np.ndarray) -> np.ndarray:
        """Each subject's running sum."""
        sums = np.cumsum(values)
        return sums - (sums - values)[np.arange(len(values)) - self.steps]

    def _normalised(self, steps: np.ndarray, log_weights: np.ndarray) -> Weighting:
        highest = np.full(steps.max() + 1, np.finfo(float).min)
        np.maximum.at(highest, steps, log_weights)
        weights = np.exp(log_weights - highest[steps])
        shares = weights / np.bincount(steps, weights).clip(min=1)[steps]
        return Weighting(steps, shares, self.chain.discounts, self.data.subjects)
