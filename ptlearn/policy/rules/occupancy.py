"""The states that a rule would meet, judged by what followed its actions in similar logged ones."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from ptlearn.nn.next_state import NextState

_NEIGHBOURS = 4
_WALKERS = 100
_DISCOUNT = 0.9  # the share of them that goes on at each step: a longer walk drifts, whatever the policy's own horizon


class Steps(NamedTuple):
    """Logged rows."""

    states: np.ndarray
    actions: np.ndarray
    next_states: np.ndarray
    terminals: np.ndarray


class Walks:
    """A step takes the next state of a similar row with the same action, and moves it by the difference that a model
    predicts between the two. So errors can build up, and lead to states unlike any that were logged.

    The logged places are the N next states, then the `starts`.
    """

    def __init__(self, steps: Steps, starts: np.ndarray, n_actions: int) -> None:
        self.steps, self.starts = steps, starts
        places = np.vstack([steps.next_states, starts])
        self.levels = [np.unique(column) for column in places.T]
        self.low, self.high = places.min(0), places.max(0)
        self.centre, self.spread = places.mean(0), np.where(self.high > self.low, places.std(0), 1)
        self.is_flag = ((places == self.low) | (places == self.high)).all(0)
        self.scaled, self.actions = self._scaled(steps.states), torch.tensor(steps.actions, device="cpu")
        self.counts = np.bincount(steps.actions, minlength=n_actions)
        with torch.device("cpu"):
            self.model = NextState(places.shape[1], n_actions)
            self.model.fit(self.scaled, self.actions, self._scaled(steps.next_states))
            self.predicted = self.model.after(self.scaled, self.actions)

    def occupancy(self, choose: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A sample of states by discounted time, and the logged place that each was made from."""
        rng = np.random.default_rng(0)
        begun = rng.permutation(max(_WALKERS, len(self.starts)))[:_WALKERS] % len(self.starts)
        states, origins = [self.starts[begun]], [len(self.steps.states) + begun]
        while len(going := states[-1][: int(_DISCOUNT * len(states[-1]))]):
            reached, rows = self._step(going, choose(going), rng)
            states.append(reached)
            origins.append(rows)
        return self._as_recorded(np.vstack(states)), np.concatenate(origins)

    def _step(self, states: np.ndarray, actions: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A walker stops at an ending, and at an action that was never logged."""
        scaled, taken = self._scaled(states), torch.tensor(actions, device="cpu")
        distances = torch.cdist(scaled, self.scaled).masked_fill_(taken[:, None] != self.actions, torch.inf)
        nearest = distances.topk(min(_NEIGHBOURS, len(self.actions)), largest=False).indices.numpy()
        rows = nearest[np.arange(len(states)), rng.integers(self.counts[actions].clip(1, _NEIGHBOURS))]
        moved = (self.model.after(scaled, taken) - self.predicted[rows]).numpy() * self.spread
        reached = (self.steps.next_states[rows] + np.where(self.is_flag, 0, moved)).clip(self.low, self.high)
        goes_on = (self.counts[actions] > 0) & ~self.steps.terminals[rows]
        return reached[goes_on], rows[goes_on]

    def _as_recorded(self, states: np.ndarray) -> np.ndarray:
        """Each column's nearest logged value, so that a rule cuts a count at a whole number."""
        pairs = zip(self.levels, states.T, strict=True)
        return np.column_stack([own[np.searchsorted((own[1:] + own[:-1]) / 2, column)] for own, column in pairs])

    def _scaled(self, states: np.ndarray) -> torch.Tensor:
        return torch.tensor((states - self.centre) / self.spread, device="cpu")
