"""The two kinds of thing that a memory can hold.

Each works in two ways, which must agree: `over` a whole log at once, and step by step on a subject's slots. Slots are
0 for a subject with no history. An action of -1 is a missed step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ptlearn.data.trajectories import Trajectories

REWARD = -1  # as a column: the one after the states
SHRINKAGE = 2.0  # steps' worth of "this subject is like the rest", so that one lucky step is not taken for a response
LARGEST_SURPRISE = 3.0  # standard deviations
FARTHEST = 3.0  # standard deviations from the mean state, beyond which an expectation stops bending


class Log(NamedTuple):
    """The rows of `Trajectories` that a memory reads."""

    states: np.ndarray
    actions: np.ndarray
    rewards: np.ndarray
    next_states: np.ndarray
    terminals: np.ndarray
    subjects: np.ndarray
    follows: np.ndarray

    @classmethod
    def of(cls, data: Trajectories) -> "Log":
        return cls(*(getattr(data, name) for name in cls._fields))

    def outcome(self, column: int) -> np.ndarray:
        return self.rewards if column == REWARD else self.next_states[:, column]


@dataclass(frozen=True)
class Trace:
    """A delayed, decaying mean of a signal: z' = decay z + (1 - decay) signal(t - delay).

    The signal is a column, or else the action's row of `weights`. A hole takes z back to `start`.
    """

    names: list[str]
    start: np.ndarray  # (columns,)
    delay: int
    decay: float
    column: int | None = None
    weights: np.ndarray | None = None  # (actions, columns)

    @property
    def n_slots(self) -> int:
        return len(self.names) * (1 + self.delay)

    def _signal(self, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        if self.weights is not None:
            return self.weights[actions] - self.start
        return (rewards if self.column == REWARD else states[:, self.column])[:, None] - self.start

    def over(self, log: Log) -> tuple[np.ndarray, np.ndarray]:
        """The columns at each state and at each next state."""
        made = log.actions >= 0
        follows = log.follows & made & np.roll(made, 1)
        age = _ages(follows)
        signal = self._signal(log.states, log.actions, log.rewards) * made[:, None]
        after = (1 - self.decay) * _earlier(signal, self.delay, age)
        reach = 1
        while reach <= age.max() and self.decay**reach > np.finfo(float).eps:  # each pass doubles the steps summed
            after = after + self.decay**reach * _earlier(after, reach, age)
            reach *= 2
        now = _earlier(after, 1, _ages(log.follows))
        return self.start + now, self.start + after

    def read(self, slots: np.ndarray, states: np.ndarray) -> np.ndarray:
        return self.start + slots[:, : len(self.names)]

    def step(self, slots: np.ndarray, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        width = len(self.names)
        queue = np.hstack([slots[:, width:], self._signal(states, actions, rewards)])
        mean = self.decay * slots[:, :width] + (1 - self.decay) * queue[:, :width]
        known = (actions >= 0) & np.isfinite(queue).all(1)
        return np.where(known[:, None], np.hstack([mean, queue[:, width:]]), 0)


@dataclass(frozen=True)
class Response:
    """How far a subject's outcomes have exceeded what was expected: sum(w surprise) / (sum(w^2) + shrinkage).

    w is the action's row of `weights`. It is about the subject and not the moment, so it lasts across a hole.
    """

    names: list[str]
    column: int
    weights: np.ndarray  # (actions, columns)
    shift: np.ndarray  # of the states
    scale: np.ndarray
    slopes: np.ndarray  # of the outcome on `expectation_terms`
    spread: float  # of what they leave unexplained
    shrinkage: float
    largest_surprise: float
    farthest: float

    @property
    def n_slots(self) -> int:
        """Two sums; and the last step's weights and expectation, which wait for the next state."""
        return 3 * len(self.names) + 1

    def _expected(self, states: np.ndarray, actions: np.ndarray) -> np.ndarray:
        scaled = (states - self.shift) / self.scale
        return expectation_terms(scaled, actions, len(self.weights), self.farthest) @ self.slopes

    def _surprise(self, outcomes: np.ndarray, expected: np.ndarray) -> np.ndarray:
        limit = self.largest_surprise * self.spread
        return np.clip(outcomes - expected, -limit, limit)[:, None]

    def over(self, log: Log) -> tuple[np.ndarray, np.ndarray]:
        seen = (log.actions >= 0) & (~log.terminals | (self.column == REWARD))
        weights = self.weights[log.actions] * seen[:, None]
        surprise = self._surprise(log.outcome(self.column), self._expected(log.states, log.actions))
        age = _ages(np.diff(log.subjects, prepend=-1) == 0)
        after = _running_sums(weights * surprise, age) / (_running_sums(weights**2, age) + self.shrinkage)
        return _earlier(after, 1, age), after

    def _sums(self, slots: np.ndarray, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With the last step counted, if this state shows its outcome."""
        sums, squares, waiting = np.split(slots[:, :-1], 3, axis=1)
        if self.column == REWARD:
            return sums, squares
        known = np.isfinite(states[:, [self.column]])
        surprise = np.where(known, self._surprise(states[:, self.column], slots[:, -1]), 0)
        return sums + waiting * surprise, squares + waiting**2 * known

    def read(self, slots: np.ndarray, states: np.ndarray) -> np.ndarray:
        sums, squares = self._sums(slots, states)
        return sums / (squares + self.shrinkage)

    def step(self, slots: np.ndarray, states: np.ndarray, actions: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        sums, squares = self._sums(slots, states)
        made = (actions >= 0) & np.isfinite(states).all(1) & (np.isfinite(rewards) | (self.column != REWARD))
        weights = self.weights[actions] * made[:, None]
        expected = np.where(made, self._expected(states, actions), 0)
        if self.column == REWARD:
            sums = sums + weights * self._surprise(np.where(made, rewards, 0), expected)
            squares = squares + weights**2
        return np.column_stack([sums, squares, weights, expected])


def expectation_terms(scaled: np.ndarray, actions: np.ndarray, n_actions: int, farthest: float) -> np.ndarray:
    bends = scaled.clip(-farthest, farthest) ** 2
    return np.hstack([scaled, bends, actions[:, None] == np.arange(n_actions)])


def _ages(follows: np.ndarray) -> np.ndarray:
    """How many rows lead up to each without a break."""
    rows = np.arange(len(follows))
    return rows - np.maximum.accumulate(np.where(follows, 0, rows))


def _earlier(values: np.ndarray, steps: int, age: np.ndarray) -> np.ndarray:
    earlier = np.empty_like(values)
    earlier[steps:] = values[: max(len(values) - steps, 0)]
    earlier[age < steps] = 0
    return earlier


def _running_sums(values: np.ndarray, age: np.ndarray) -> np.ndarray:
    """By doubling, so that not even rounding passes from one subject to the next."""
    reach = 1
    while reach <= age.max():
        values = values + _earlier(values, reach, age)
        reach *= 2
    return values
