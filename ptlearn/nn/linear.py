"""Action values that are linear in their weights."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from ptlearn.errors import check_choice
from ptlearn.nn.bases import BASES, Basis
from ptlearn.nn.q import QNetwork

_LEAST_VARIANCE = 1e-300  # rounding can take a variance below 0, and its root has no finite gradient at 0


class Design(NamedTuple):
    """The features x(s, a) of every action, without the repeats and zeros of the full (batch, actions, weights).

    The weights run: shared, varying, then each action's own.
    """

    shared: Tensor  # (batch, k): the same for all actions
    varying: Tensor  # (batch, actions, k): differs by action, with weights in common
    own: Tensor  # (batch, k): the same for all actions, with weights for each

    def split(self, flat: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """One entry for each weight, (weights,), as the shared (k,), the varying (k,) and the own (actions, k)."""
        n_actions = self.varying.shape[1]
        n_own = self.own.shape[1]
        shared, varying, own = flat.split([self.shared.shape[1], self.varying.shape[2], n_actions * n_own])
        return shared, varying, own.view(n_actions, n_own)

    def values(self, weight: Tensor) -> Tensor:
        """x(s, a)' weight, (batch, actions)."""
        shared, varying, own = self.split(weight)
        return (self.shared @ shared)[:, None] + self.varying @ varying + self.own @ own.T

    def mix(self, shares: Tensor) -> Tensor:
        """The sum over a of shares[:, a] x(s, a), (batch, weights)."""
        own = (shares[:, :, None] * self.own[:, None]).flatten(1)
        return torch.cat([self.shared * shares.sum(1, True), (shares[:, :, None] * self.varying).sum(1), own], 1)

    def variances(self, covariance: Tensor) -> Tensor:
        """x(s, a)' covariance x(s, a), (batch, actions)."""
        shared, varying, own = self.split(torch.arange(len(covariance), device=covariance.device))
        # x is u, which only the state decides, and v. So x'Cx = u'Cu + v'(Cv + 2Cu), with the blocks of C that fit.
        u = torch.cat([self.shared, self.own], 1)
        v = self.varying.permute(2, 0, 1)  # features run along the first axis, as `Expansion` stores them
        fixed = torch.cat([shared.expand(len(own), -1), own], 1)  # for each action, the weights that u meets
        from_u = (u @ covariance[fixed[:, :, None], fixed[:, None]] * u).sum(2).T
        weighted = (covariance[varying[:, None], varying] @ v.flatten(1)).view(v.shape)
        weighted.baddbmm_(u.expand(len(v), -1, -1), covariance[varying[:, None, None], fixed.T], alpha=2)
        return from_u + weighted.mul_(v).sum(0)


class LinearModel(QNetwork):
    """Q(s, a) = features(s, a) @ weight, with what Newton steps need to know of the features."""

    weight: nn.Parameter
    covariance: Tensor  # of the weights, after a Newton fit; empty otherwise

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.weight = nn.Parameter(torch.zeros(0, dtype=torch.float64))
        self.register_buffer("covariance", torch.zeros(0, 0, dtype=torch.float64))

    def design(self, states: Tensor) -> Design:
        """The features of every action in states (batch, state_dim)."""
        raise NotImplementedError

    def compact(self, states: Tensor, actions: Tensor) -> Tensor:
        """The shared, varying and own features of one action in each state, side by side."""
        design = self.design(states)
        varying = design.varying[torch.arange(len(states), device=states.device), actions]
        return torch.cat([design.shared, varying, design.own], 1)

    def rough_advantages(self, states: Tensor, weight: Tensor) -> Tensor:
        """The action values under these weights, but for a constant in each state, precise enough to rank them."""
        return self.design(states).values(weight)

    def own_size(self) -> int:
        """How many weights each action has to itself."""
        raise NotImplementedError

    def places(self) -> Tensor:
        """For each action, the index of the weight that each of its compact features meets."""
        n_own = self.own_size()
        index = torch.arange(len(self.weight), device=self.weight.device)
        common, own = index.split([len(index) - self.n_actions * n_own, self.n_actions * n_own])
        return torch.cat([common.expand(self.n_actions, -1), own.view(self.n_actions, n_own)], 1)

    def features(self, states: Tensor, actions: Tensor) -> Tensor:
        """x(s, a) for one action in each state, (batch, weights)."""
        full = states.new_zeros(len(states), len(self.weight))
        return full.scatter(1, self.places()[actions], self.compact(states, actions))

    def forward(self, states: Tensor) -> Tensor:
        return self.design(states).values(self.weight)

    def with_uncertainty(self, states: Tensor) -> tuple[Tensor, Tensor]:
        """The action values and their posterior standard deviations, each (batch, actions)."""
        if not len(self.covariance):
            return super().with_uncertainty(states)
        design = self.design(states)
        return design.values(self.weight), design.variances(self.covariance).clamp(min=_LEAST_VARIANCE).sqrt()

    def groups(self) -> Tensor:
        """For each weight, a label that it shares with the weights of the same prior variance."""
        raise NotImplementedError

    def adapt(self, states: Tensor, actions: Tensor) -> None:
        """Revise the features in the light of the current fit. The weights must then be fitted anew."""

    def adapt_to_policy(self, sample: tuple[Tensor, Tensor], states: Tensor, actions: Tensor) -> Tensor:
        """`adapt` to a sample of a large log, and give each row a weight for how much it matters to the policy."""
        self.adapt(*sample)
        return torch.ones_like(states[:, 0])

    def grow(self, states: Tensor, actions: Tensor, ridge: Tensor, targets: Tensor, weights: Tensor) -> bool:
        """Add features for what the weighted ridge regression of `targets` misses. Returns whether any were added."""
        return False

    def keep(self, kept: Tensor) -> Tensor:
        """Offer to drop the features of whole groups. Returns the mask of those that remain."""
        return torch.ones_like(kept)

    def reset_weight(self, weight: Tensor) -> None:
        """Replace the weights, whose number may change."""
        self.weight = nn.Parameter(weight)


class LinearQ(LinearModel):
    """Q(s, a) = theta_a' phi(s), one copy of a basis phi for each action: the paper's model, from its section 5.

    `weight` is theta, (n_actions * size,): the first action's `size` weights, then the second's. It starts at 0.

    Args:
        state_dim, n_actions: it maps float64 states (batch, state_dim) to action values (batch, n_actions).
        basis: a `Basis` subclass, or "linear", "polynomial", "spline", "bspline", "radial" or "fourier".

    >>> q = LinearQ(state_dim=1, n_actions=2, basis="linear")
    >>> q.reset_weight(torch.tensor([1.0, 2.0, 0.0, -1.0], dtype=torch.float64))  # 1 + 2 s, and -s
    >>> q(torch.tensor([[0.5]], dtype=torch.float64)).tolist()
    [[2.0, -0.5]]
    """

    def __init__(self, state_dim: int, n_actions: int, basis: str | Callable[[int], Basis] = "spline") -> None:
        super().__init__(state_dim, n_actions)
        if isinstance(basis, str):
            check_choice("basis", basis, BASES)
            basis = BASES[basis]
        self.basis = basis(state_dim)
        self.size = self.basis(self.basis.low[None]).shape[1]
        self.reset_weight(torch.zeros(n_actions * self.size, dtype=torch.float64))

    def prepare(self, states: Tensor, actions: Tensor, next_states: Tensor) -> None:
        self.basis.prepare(torch.cat([states, next_states]))

    def design(self, states: Tensor) -> Design:
        nothing_varying = states.new_zeros(states.shape[0], self.n_actions, 0)
        return Design(shared=states[:, :0], varying=nothing_varying, own=self.basis(states))

    def own_size(self) -> int:
        return self.size

    def groups(self) -> Tensor:
        """0 for each action's intercept, and 1 for every other weight."""
        return (torch.arange(len(self.weight), device=self.weight.device) % self.size).clamp(max=1)

    def options(self) -> dict[str, Any]:
        names = [name for name, kind in BASES.items() if type(self.basis) is kind]
        return {"basis": names[0]} if names else {}
