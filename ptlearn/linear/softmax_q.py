"""V-learning's policy and state value, in the shape of a Q."""

from typing import Any

import torch
from torch import Tensor, nn

from ptlearn.nn.bases import BASES
from ptlearn.nn.q import QNetwork


class SoftmaxQ(QNetwork):
    """Logits linear in the state, shifted so that their mean under their own softmax is a linear V(s)."""

    def __init__(self, state_dim: int, n_actions: int, basis: str) -> None:
        super().__init__(state_dim, n_actions)
        self.basis_name = basis
        self.basis = BASES[basis](state_dim)
        self.policy_weight = nn.Parameter(torch.zeros(state_dim + 1, n_actions, dtype=torch.float64))
        self.value_weight = nn.Parameter(torch.zeros_like(self.basis(self.basis.low[None])[0]))

    def forward(self, states: Tensor) -> Tensor:
        logits = self.policy_weight[0] + states @ self.policy_weight[1:]
        value = self.basis(states) @ self.value_weight
        return logits + (value - (logits.softmax(1) * logits).sum(1))[:, None]

    def options(self) -> dict[str, Any]:
        return {"basis": self.basis_name}
