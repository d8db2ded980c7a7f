"""A log and the policies to value on it, as plain arrays.

An arrival is a state in which a policy is asked: first the N next states, then each subject's first state.
"""

from typing import NamedTuple

import numpy as np
import torch

from ptlearn.data.clocks import steps_by_clock
from ptlearn.data.dropout import FollowUp
from ptlearn.data.horizon import Gamma, horizon_of
from ptlearn.data.trajectories import Trajectories

_ROUNDING = 1e-12  # of a column's mean: a smaller spread is no variation


class Chain(NamedTuple):
    """Columns are standardised, and sorted by their content so that the user's order cannot sway the trees.

    Discounts are by row, so nothing that works on a chain needs gamma. For the long-run average, rewards are
    scaled so that their discounted sum is a reward per step.
    """

    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    discounts: np.ndarray
    subjects: np.ndarray
    arrivals: np.ndarray
    n_actions: int
    emphasis: np.ndarray  # how much each row counts, about 1
    value_bounds: tuple[float, float]  # the least and the most that rewards like those logged can add up to
    reward_range: float
    drifts: bool  # whether it is a long-run average, of a state so slow that it may settle beyond the log
    least_error: float  # a standard error for what the discount leaves of the start, in an average
    # Each subject's share of the first states: more where such subjects were lost at once, and 0 for a late start.
    entry: np.ndarray

    @classmethod
    def of(cls, data: Trajectories, gamma: Gamma) -> "Chain":
        horizon = horizon_of(gamma).on(data).for_estimates()
        centre, spread = data.states.mean(0, dtype=float), data.states.std(0, dtype=float)
        spread = np.where(spread > _ROUNDING * np.abs(centre), spread, np.inf)
        states = (data.states - centre) / spread
        arrivals = (np.vstack([horizon.next_states(data), data.first_states]) - centre) / spread
        order = np.argsort(np.sqrt(np.arange(len(data))) @ states, kind="stable")
        rewards, discounts = horizon.unit * data.rewards.astype(float), horizon.discount * ~data.terminals
        slow = horizon.drifting_columns(torch.from_numpy(states), torch.from_numpy(arrivals[: len(data)]))
        drifts = any(column < states.shape[1] - len(data.added) for column in slow)  # a running mean is slow by design
        low, high = horizon.value_bounds(torch.from_numpy(rewards), torch.from_numpy(discounts), drifts=drifts)
        follow_up = data.follow_up or FollowUp.complete(len(data))
        steps = steps_by_clock(data)
        entry = ((True if steps is None else steps == 0) / follow_up.retention)[np.diff(data.subjects, prepend=-1) > 0]
        return cls(
            states[:, order],
            data.actions,
            rewards,
            discounts,
            data.subjects,
            arrivals[:, order],
            len(data.action_labels),
            follow_up.whole_step / follow_up.retention,  # an early event is seen more often than a whole step
            (float(low), float(high)),
            horizon.reward_range(rewards, data.terminals),
            drifts,
            horizon.least_error(data),
            entry / entry.sum(),
        )

    @property
    def size(self) -> int:
        return len(self.rewards)

    @property
    def first_states(self) -> np.ndarray:
        """Weights on the arrivals that average over the subjects' first states."""
        return np.append(np.zeros(self.size), self.entry)

    def without_actions(self) -> "Chain":
        """With the actions merged into one, the only policy is the logged one, so no probabilities are needed."""
        return self._replace(actions=np.zeros_like(self.actions), n_actions=1)

    def targets(self, values: np.ndarray) -> np.ndarray:
        """r + gamma V(s'), given V at the arrivals."""
        return self.rewards + self.discounts * values[: self.size]


class Plan(NamedTuple):
    """A policy's probabilities."""

    shares: np.ndarray  # (arrivals, actions)
    taken: np.ndarray  # (N,), of the logged action

    @classmethod
    def of(cls, data: Trajectories, now: np.ndarray, after: np.ndarray) -> "Plan":
        """From the probabilities at the states and at the next states."""
        at_first = now[np.diff(data.subjects, prepend=-1) > 0]
        return cls(np.vstack([after, at_first], dtype=float), now[np.arange(len(data)), data.actions].astype(float))


class Solution(NamedTuple):
    """One model's view of one plan. Its estimate is starts @ values + weights @ errors, which is doubly robust."""

    values: np.ndarray  # V at the arrivals
    errors: np.ndarray  # r + gamma V(s') - Q(s, a), with Q fitted without that row
    weights: np.ndarray  # how much the value leans on each row: the plan's discounted visits over the log's
    unseen: np.ndarray  # independent errors from what a prior, and not the data, decided
