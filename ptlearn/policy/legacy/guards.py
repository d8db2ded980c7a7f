"""Guards that only stored policies have."""

import torch
from torch import Tensor

from ptlearn.nn.state import store
from ptlearn.policy.guards.base import Guard, Situation
from ptlearn.policy.guards.overlap import Handful


class Lean(Guard):
    """The usual action gains `weight` standard deviations of Q."""

    kind = "lean"

    weight: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        store(self, weight=0)

    def penalty(self, situation: Situation) -> Tensor:
        mu = situation.propensities.mu
        assert situation.uncertainty is not None
        return self.weight * (mu * situation.uncertainty).sum(1, True) * (mu.amax(1, True) ** 2 - mu**2)


class Scarcity(Handful):
    """Also penalises an action that was seldom logged in any state."""

    kind = "scarcity"

    costs: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("costs", torch.zeros(n_actions, dtype=torch.float64, device="cpu"))

    def penalty(self, situation: Situation) -> Tensor:
        return self.costs
