"""Transitions in single precision on the training device, and drawing minibatches of them."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import narrowed

_FEWEST_STRETCHES = 4  # in a minibatch of trajectories, however long those are


class Minibatch(NamedTuple):
    states: Tensor  # (batch, state_dim), standardised
    actions: Tensor  # (batch,), indices
    rewards: Tensor
    next_states: Tensor
    discounts: Tensor  # gamma, or 0 for a terminal transition
    subjects: Tensor
    available: Tensor  # (batch, n_actions)
    next_available: Tensor

    @classmethod
    def of(cls, batch: Batch, actor: Actor, device: torch.device, dtype: torch.dtype) -> "Minibatch":
        """All of the batch. An action that the guards' masks rule out is not available at a next state."""
        states, next_states = (actor.standardise(each).to(dtype) for each in (batch.states, batch.next_states))
        rewards, discounts = batch.rewards.to(dtype), batch.discounts.to(dtype)
        available = batch.available.expand(-1, actor.q.n_actions)
        ahead = narrowed(batch.next_available, actor.supported(batch.next_states, batch.next_survey))
        columns = states, batch.actions, rewards, next_states, discounts, batch.subjects, available, ahead
        return cls(*(each.to(device) for each in columns))

    def take(self, rows: Tensor) -> "Minibatch":
        return Minibatch(*(column.index_select(0, rows) for column in self))


class Sampler:
    """Rows are drawn on the host, at a cost that does not grow with the log."""

    def __init__(self, rows: np.ndarray, subjects: np.ndarray, size: int, by_trajectory: bool) -> None:
        self.rows = rows
        size = min(size, len(rows))
        lengths = np.unique(subjects[rows], return_counts=True)[1]
        self.length = min(int(np.median(lengths)), max(size // _FEWEST_STRETCHES, 2), size) if by_trajectory else 1
        self.count = size // self.length

    def draw(self, minibatches: int, rng: np.random.Generator) -> np.ndarray:
        """(minibatches, batch): in each, stretches of consecutive rows that do not overlap."""
        slots = len(self.rows) // self.length
        starts = np.stack([rng.choice(slots, self.count, replace=False) for _ in range(minibatches)]) * self.length
        shift = rng.integers(len(self.rows), size=(minibatches, 1, 1)) if len(self.rows) % self.length else 0
        places = (starts[..., None] + np.arange(self.length) + shift) % len(self.rows)
        return self.rows[places.reshape(minibatches, -1)]


def held_out_rows(subjects: np.ndarray, share: float) -> np.ndarray:
    """A mask of whole subjects' rows, which leaves some to train on."""
    units = _shuffled_units(subjects)
    return units < min(max(round(share * (units.max() + 1)), share > 0), units.max())


def folds_of_rows(subjects: np.ndarray, folds: int) -> np.ndarray:
    return _shuffled_units(subjects) % folds


def _shuffled_units(subjects: np.ndarray) -> np.ndarray:
    """A random number from 0 for each row's subject or, where there is only one, for each row."""
    units = np.unique(subjects, return_inverse=True)[1]
    units = units if units.any() else np.arange(len(units))
    return torch.randperm(units.max() + 1, device="cpu").numpy()[units]
