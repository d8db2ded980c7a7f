"""A modified treatment policy: each action changes a planned dose by a share of a reference dose."""

from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn

from ptlearn.nn.state import store
from ptlearn.policy.guards.base import Guard, Situation
from ptlearn.policy.guards.limits import Limit

FACTORS = 3  # of each term
_ROUNDING = 1e-6  # of a dose


class Ramps(NamedTuple):
    """Terms that are each a product of clipped linear functions of the state. For arrays and for tensors."""

    weights: Any  # (terms, FACTORS, columns + 1), with the constant last
    ends: Any  # (terms, FACTORS, 2)

    def __call__(self, states: Any) -> Any:
        """(m, terms)."""
        terms, _, width = self.weights.shape
        linear = (states @ self.weights[..., :-1].reshape(-1, width - 1).T).reshape(-1, terms, FACTORS)
        first, second, third = (
            (linear[..., k] + self.weights[:, k, -1]).clip(self.ends[:, k, 0], self.ends[:, k, 1])
            for k in range(FACTORS)
        )
        return first * second * third


class Scale(NamedTuple):
    """What a change is measured by, and how far it may go. For arrays and for tensors."""

    planned: Ramps  # one term
    calculated: Ramps  # their sum is the reference, where it exceeds the plan
    may_add: Ramps  # one term, which is 0 where nothing may be added
    least: Any  # times the plan
    most: Any  # times the reference
    largest: Any  # dose

    def __call__(self, states: Any) -> tuple[Any, Any, Any, Any]:
        """The plan, the reference, and the lowest and highest dose, each (m, 1)."""
        planned = self.planned(states).clip(max=self.largest)
        reference = self.calculated(states).sum(1)[:, None].clip(min=planned)
        room = ((self.most * reference).clip(max=self.largest) - planned) * (self.may_add(states) > 0)
        return planned, reference, self.least * planned, planned + room


class _StoredRamps(nn.Module):
    weights: Tensor
    ends: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.register_buffer("weights", torch.zeros(0, FACTORS, state_dim + 1, dtype=torch.float64, device="cpu"))
        self.register_buffer("ends", torch.zeros(0, FACTORS, 2, dtype=torch.float64, device="cpu"))

    def keep(self, ramps: Ramps) -> None:
        self.weights, self.ends = (self.weights.new_tensor(each) for each in ramps)

    @property
    def ramps(self) -> Ramps:
        return Ramps(self.weights, self.ends)


class StoredScale(nn.Module):
    shares: Tensor  # (actions,), of the reference. The first action is no dose at all.
    least: Tensor
    most: Tensor
    largest: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__()
        self.planned, self.calculated, self.may_add = (_StoredRamps(state_dim) for _ in range(3))
        self.register_buffer("shares", torch.zeros(n_actions, dtype=torch.float64, device="cpu"))
        store(self, least=1, most=1, largest=0)

    def keep(self, scale: Scale, shares: list[float]) -> None:
        for stored, ramps in zip((self.planned, self.calculated, self.may_add), scale, strict=False):
            stored.keep(ramps)
        self.shares, self.least, self.most, self.largest = map(self.shares.new_tensor, (shares, *scale[3:]))

    def forward(self, states: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        ramps = self.planned.ramps, self.calculated.ramps, self.may_add.ramps
        return Scale(*ramps, self.least, self.most, self.largest)(states)


class Adjustment(Limit):
    """Pins each action's amount, and offers only the changes that stay within bounds and are large enough to make."""

    kind = "adjustment"

    smallest: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.scale = StoredScale(state_dim, n_actions)
        store(self, smallest=0)

    def keep(self, scale: Scale, shares: list[float], smallest: float) -> Self:
        self.scale.keep(scale, shares)
        self.smallest = self.smallest.new_tensor(smallest)
        return self

    def restrict(self, states: Tensor, offered: Tensor) -> Tensor:
        """No change is left where nothing else is, even if it was not available."""
        planned, reference, low, high = self.scale(states.detach())
        changes = self.scale.shares * reference
        within = (low - _ROUNDING <= planned + changes) & (planned + changes <= high + _ROUNDING)
        unchanged = self.scale.shares == 0
        left = offered & (unchanged | (within & (changes.abs() >= self.smallest)))
        return left | (unchanged & ~left.any(1, True))

    def bound(self, states: Tensor, available: Tensor, ends: Tensor) -> Tensor:
        planned, reference, low, high = self.scale(states)
        amounts = (planned + self.scale.shares * reference).clip(low, high)
        return torch.stack([amounts, amounts], 2)


class Proximal(Guard):
    """Holds a policy near the change that a calculator asks for. Q judges one change at a time, so alone it stacks."""

    kind = "proximal"

    weights: Tensor  # (terms,)
    pull: Tensor  # in rewards, of a squared share

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.scale, self.terms = StoredScale(state_dim, n_actions), _StoredRamps(state_dim)
        self.register_buffer("weights", torch.zeros(0, dtype=torch.float64, device="cpu"))
        store(self, pull=0)

    def keep(self, scale: Scale, shares: list[float], terms: Ramps, weights: Any, pull: float) -> Self:
        self.scale.keep(scale, shares)
        self.terms.keep(terms)
        self.weights, self.pull = map(self.weights.new_tensor, (weights, pull))
        return self

    def dose(self, states: Tensor) -> Tensor:
        """The calculator's own, (m, 1)."""
        planned, _, low, high = self.scale(states)
        return (planned + self.terms.ramps(states) @ self.weights[:, None]).clip(low, high)

    def penalty(self, situation: Situation) -> Tensor:
        planned, reference, _, _ = self.scale(situation.states)
        wanted = (self.dose(situation.states) - planned) / reference.clip(min=_ROUNDING)
        return self.pull * (self.scale.shares - wanted).square()
