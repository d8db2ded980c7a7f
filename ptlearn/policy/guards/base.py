"""What a guard is, and what it is shown."""

from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor, nn

from ptlearn.nuisance.behaviour import Propensities
from ptlearn.nuisance.models import Nuisances


class Situation(NamedTuple):
    states: Tensor  # (m, d), in the user's units
    lambda_: float | Tensor
    behaviour: Propensities | None
    uncertainty: Tensor | None = None  # (m, actions), the posterior standard deviation of Q
    head: nn.Module | None = None

    @property
    def propensities(self) -> Propensities:
        assert self.behaviour is not None, "This guard needs a behaviour model."
        return self.behaviour


class Guard(nn.Module):
    """A penalty or a mask on actions. Each hook is optional, and its tensors are (m, actions).

    Penalties and masks act both in the targets of a fit and in advice. Every number that they depend on is a buffer,
    so that it is stored with the policy.
    """

    kind: ClassVar[str]  # its name in a policy file

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__()

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        """`bonus` bounds what the head adds to a value, in each of the batch's states."""
        return self

    @property
    def is_idle(self) -> bool:
        """Whether the data gave it nothing to do."""
        return False

    def penalty(self, situation: Situation) -> Tensor | float:
        """What is taken off Q, in the reward's units."""
        return 0.0

    def standing_penalty(self, scaled_states: Tensor) -> Tensor | None:
        """A further one that is costly, and that no fit changes. Solvers work it out once."""
        return None

    def beside_care(self, standing: Tensor, behaviour: Propensities) -> Tensor:
        """Its own standing penalty, given what the care does in the same states."""
        return standing

    def mask(self, situation: Situation) -> Tensor | None:
        """The actions that may be advised. It gives way where no available action would be left."""
        return None

    def revise(self, values: Tensor, penalties: Tensor, situation: Situation) -> tuple[Tensor, Tensor]:
        """Q and the sum of all penalties, as advice should use them."""
        return values, penalties


def narrowed(available: Tensor | None, supported: Tensor) -> Tensor:
    """The available actions that are also supported or, in a row that has none, all the available ones."""
    offered = torch.ones_like(supported) if available is None else available.expand_as(supported)
    both = offered & supported
    return torch.where(both.any(1, True), both, offered)
