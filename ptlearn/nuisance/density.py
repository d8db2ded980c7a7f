"""How much data lie near a point."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.outliers import far_out
from ptlearn.nn.precision import KeepsPrecision
from ptlearn.regression.bumps import bumps, evaluate_curves, spread_out

_CENTRES = 32  # few, since every state and action is measured against each
_PEAK = 0.269  # of a bump
_PRECISION = 12  # over the number of columns: narrow enough to see a gap between two clusters
_MARGIN = 0.1  # of a column's range, by which a new state may exceed it unflagged
_SPARSER = 4  # times than the loneliest logged state, before a new one is flagged


class Density(nn.Module):
    """A smooth count of the scaled points near x, from cluster centres and sizes."""

    curves: Tensor
    sizes: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.register_buffer("curves", torch.zeros(0, 2 * state_dim + 1, dtype=torch.float64, device="cpu"))
        self.register_buffer("sizes", torch.zeros(0, dtype=torch.float64, device="cpu"))

    def fit(self, points: Tensor, ignored: Sequence[int] = ()) -> "Density":
        counted = points.new_ones(points.shape[1])
        counted[list(ignored)] = 0
        points = points * counted
        centres = spread_out(points, _CENTRES)
        self.sizes = torch.bincount(torch.cdist(points, centres).argmin(1), minlength=len(centres)).to(points.dtype)
        self.curves = bumps(centres, _PRECISION * counted / counted.sum())
        return self

    def forward(self, x: Tensor) -> Tensor:
        return evaluate_curves(x, self.curves) @ self.sizes / _PEAK


class Coverage(KeepsPrecision):
    """Tells the states that lie outside the data: beyond a column's range, or in a gap between the columns."""

    low: Tensor
    high: Tensor
    floor: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.density = Density(state_dim)
        for name, shape in (("low", (state_dim,)), ("high", (state_dim,)), ("floor", ())):
            self.register_buffer(name, torch.zeros(shape, dtype=torch.float64, device="cpu"))

    def fit(self, states: Tensor, scaled: Tensor, scaled_sample: Tensor) -> None:
        """Rows with an outlier are left out, or one typo would vouch for all that lies between it and the rest."""
        outliers = np.concatenate([far_out(column) for column in states.cpu().numpy().T])
        usual = np.delete(np.arange(len(states)), outliers)
        if 0 < len(usual) < len(states):
            states, scaled = states[usual], scaled[usual]
            scaled_sample = scaled_sample.clamp(*scaled.aminmax(dim=0))
        low, high = states.aminmax(dim=0)
        margin = _MARGIN * (high - low) + 1e-6 * high.abs()
        self.low, self.high = low - margin, high + margin
        self.density.fit(scaled_sample)
        self.floor = torch.stack([self.density(part).min() for part in scaled.split(2**14)]).min() / _SPARSER

    def forward(self, states: Tensor, scaled: Tensor) -> Tensor:
        return ((states < self.low) | (states > self.high)).any(1) | (self.density(scaled) < self.floor)
