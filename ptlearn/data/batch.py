"""Transitions as tensors on the training device."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.horizon import Gamma, Horizon, horizon_of
from ptlearn.data.trajectories import Trajectories

_GOLDEN_RATIO = 0.6180339887498949  # a stride that never falls into step with the length of a trajectory


def spread_rows(size: int, most: int) -> np.ndarray:
    """At most `most` of `size` row numbers, in order, picked by an irrational stride."""
    if size <= most:
        return np.arange(size)
    return np.sort(np.argpartition(np.arange(size) * _GOLDEN_RATIO % 1, most)[:most])


class Batch(NamedTuple):
    states: Tensor
    actions: Tensor
    rewards: Tensor
    next_states: Tensor
    discounts: Tensor  # gamma, or 0 for a terminal transition
    subjects: Tensor
    next_adjustment: Tensor  # `Actor.adjustment` of the next states, which solvers hold fixed
    available: Tensor  # (N, actions), or (N, 1) where every action always is
    next_available: Tensor
    next_survey: Tensor  # `Actor.survey` of the next states
    horizon: Horizon  # the one field that has no rows

    @classmethod
    def of(cls, data: Trajectories, gamma: Gamma, device: torch.device) -> "Batch":
        real, whole = (partial(torch.tensor, dtype=dtype, device=device) for dtype in (torch.float64, torch.int64))
        always = np.ones((len(data), 1), dtype=bool)
        masks = (always if mask is None else mask for mask in (data.available, data.next_available))
        available, next_available = (torch.tensor(mask, device=device) for mask in masks)
        horizon = horizon_of(gamma).on(data)
        return cls(
            real(data.states),
            whole(data.actions),
            real(data.rewards),
            real(horizon.next_states(data)),
            real(horizon.discount * ~data.terminals),
            whole(data.subjects),
            real(np.zeros((len(data), 1))),
            available,
            next_available,
            real(np.zeros((len(data), 1, 1))),
            horizon,
        )

    @property
    def size(self) -> int:
        return len(self.rewards)

    def take(self, rows: np.ndarray | slice) -> "Batch":
        """Rows are chosen on the host and only sent to the device, so that nothing waits for it."""
        index = rows if isinstance(rows, slice) else torch.from_numpy(rows).to(self.rewards.device, non_blocking=True)
        return Batch._make([*(column[index] for column in self[:-1]), self.horizon])

    def thinned(self, most: int) -> "Batch":
        """At most `most` rows, spread over subjects and steps."""
        return self if self.size <= most else self.take(spread_rows(self.size, most))

    def logged(self, n_actions: int) -> Tensor:
        """Whether each action was ever taken."""
        return torch.bincount(self.actions, minlength=n_actions) > 0

    def drifting_columns(self) -> list[int]:
        return self.horizon.drifting_columns(self.states, self.next_states)

    def most_steps(self) -> Tensor | int:
        return self.horizon.most_steps(self.discounts)

    def value_bounds(self, bonus: float | Tensor) -> tuple[Tensor, Tensor]:
        """On any sum of rewards like those logged, each with up to this bonus."""
        return self.horizon.value_bounds(self.rewards, self.discounts, bonus, bool(self.drifting_columns()))

    def value_range(self) -> Tensor:
        return self.horizon.value_range(self.rewards, self.discounts)
