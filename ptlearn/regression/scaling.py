"""Putting state columns on one scale."""

import numpy as np
import torch
from torch import Tensor, nn


class Standardiser(nn.Module):
    """Gives each column mean 0 and variance 1. A column that was constant becomes 0."""

    shift: Tensor
    gain: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.register_buffer("shift", torch.zeros(state_dim, dtype=torch.float64, device="cpu"))
        self.register_buffer("gain", torch.ones(state_dim, dtype=torch.float64, device="cpu"))

    def fit(self, states: Tensor) -> "Standardiser":
        self.shift = states.mean(0)
        spread = states.std(0, correction=0)
        self.gain = torch.where(spread > 1e-12 * self.shift.abs(), 1 / spread, 0)
        return self

    def forward(self, states: Tensor) -> Tensor:
        return (states - self.shift) * self.gain


def standardised(values: np.ndarray) -> np.ndarray:
    """The same for an array (n, columns) whose scaling need not be kept."""
    return (values - values.mean(0)) / np.where(np.ptp(values, axis=0) > 0, values.std(0), np.inf)
