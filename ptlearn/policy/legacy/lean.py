"""The guard that only policies of format version 1 have."""

from torch import Tensor

from ptlearn.nn.state import store
from ptlearn.policy.guards.base import Guard, Situation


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
