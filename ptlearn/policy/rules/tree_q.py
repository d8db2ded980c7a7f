"""Action values that are constant on the leaves of a tree."""

import torch
from torch import Tensor

from ptlearn.nn.q import QNetwork


class TreeQ(QNetwork):
    """A full binary tree, whose node k has the children 2k + 1 and 2k + 2. A state goes right above the threshold.

    A node that makes no cut has an infinite threshold.
    """

    columns: Tensor  # (nodes,)
    thresholds: Tensor  # (nodes,), scaled as the states are
    shown: Tensor  # (nodes,), the same in the user's units
    values: Tensor  # (leaves, actions), the mean Q of the policy that it stands in for
    scores: Tensor  # (leaves, actions), by which it chooses; the difference is what its pessimism takes off

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("columns", torch.zeros(0, dtype=torch.int64))
        for name in ("thresholds", "shown"):
            self.register_buffer(name, torch.zeros(0, dtype=torch.float64))
        for name in ("values", "scores"):
            self.register_buffer(name, torch.zeros(1, n_actions, dtype=torch.float64))

    def leaves(self, states: Tensor) -> Tensor:
        nodes = torch.zeros(states.shape[0], dtype=torch.int64, device=states.device)
        for _ in range(len(self.columns).bit_length()):
            above = states.gather(1, self.columns[nodes, None])[:, 0] > self.thresholds[nodes]
            nodes = 2 * nodes + 1 + above
        return nodes - len(self.columns)

    def forward(self, states: Tensor) -> Tensor:
        return self.values[self.leaves(states)]

    def with_uncertainty(self, states: Tensor) -> tuple[Tensor, Tensor]:
        leaves = self.leaves(states)
        return self.values[leaves], (self.values - self.scores)[leaves]
