"""Action values from a regression forest."""

import torch
from torch import Tensor

from ptlearn.nn.q import QNetwork
from ptlearn.nuisance.forest import Forest


class ForestQ(QNetwork):
    """One forest on the state and an indicator of each action. Its values are at least 0."""

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.forest = Forest(1, torch.float32)

    def inputs(self, states: Tensor) -> Tensor:
        """(batch, n_actions, state_dim + n_actions)."""
        indicators = torch.eye(self.n_actions, dtype=states.dtype, device=states.device).expand(states.shape[0], -1, -1)
        return torch.cat([states[:, None].expand(-1, self.n_actions, -1), indicators], 2)

    def forward(self, states: Tensor) -> Tensor:
        return self.forest(self.inputs(states).flatten(0, 1)).view(-1, self.n_actions)
