"""Layers for networks on tables: an embedding of each column, and linear maps for several members at once."""

import torch
from torch import Tensor, nn

from ptlearn.errors import check_count

_KNOT_ROWS = 5000
_LEAST_WIDTH = 0.1  # in standard deviations, for knots that coincide
_SMALL_GATE = 0.1  # above this the penalty flattens, so it shuts idle columns without shrinking useful ones


class SoftSteps(nn.Module):
    """Each column, and tanh steps along it, halfway between evenly spaced and at the quantiles.

    A perceptron learns bends and thresholds from these far sooner than from the column alone.

    Args:
        state_dim: it maps (..., state_dim) to (..., state_dim, 1 + steps).
        steps: along each column. Until `prepare`, they lie evenly between -2 and 2.

    >>> SoftSteps(state_dim=3, steps=4)(torch.zeros(5, 3)).shape
    torch.Size([5, 3, 5])
    """

    knots: Tensor
    slopes: Tensor

    def __init__(self, state_dim: int, steps: int = 10) -> None:
        super().__init__()
        check_count("steps", steps, 0)
        self.register_buffer("knots", torch.linspace(-2, 2, steps).repeat(state_dim, 1))
        self.register_buffer("slopes", torch.ones(state_dim, steps))

    def prepare(self, points: Tensor) -> None:
        """Place the steps where these scaled points, (n, state_dim), lie."""
        steps = self.knots.shape[1]
        if steps > 1:
            middles = (torch.arange(steps, dtype=points.dtype, device=points.device) + 0.5) / steps
            quantiles = points[:: len(points) // _KNOT_ROWS + 1].quantile(middles, 0).T
            even = torch.lerp(quantiles[:, :1], quantiles[:, -1:], (middles - middles[0]) / (1 - 1 / steps))
            self.knots = ((quantiles + even) / 2).to(self.knots.dtype)
            self.slopes = 1 / torch.gradient(self.knots, dim=1)[0].clamp(min=_LEAST_WIDTH)

    def forward(self, points: Tensor) -> Tensor:
        columns = points[..., None]
        if not self.knots.shape[1]:
            return columns
        return torch.cat([columns, ((columns - self.knots) * self.slopes).tanh()], -1)


class EnsembleLinear(nn.Module):
    """A linear layer for each member, in one batched product.

    Args:
        members, inputs, outputs: it maps (members, batch, inputs), or (batch, inputs) that all share, to
            (members, batch, outputs).

    >>> EnsembleLinear(members=4, inputs=3, outputs=2)(torch.zeros(5, 3)).shape
    torch.Size([4, 5, 2])
    """

    decays = True  # whether `solvers.Adam` applies its weight decay to it

    def __init__(self, members: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = inputs**-0.5
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.empty(members, 1, outputs).uniform_(-bound, bound))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x.expand(self.weight.shape[0], -1, -1), self.weight)


class GatedLinear(nn.Module):
    """An `EnsembleLinear` on embedded columns, with a learned gate for each column and member.

    `solvers.Adam` adds the `penalty` of every such layer in a Q to its loss, which shuts the gates of idle columns.

    Args:
        members, columns, per_column, outputs: it maps (batch, columns, per_column) to (members, batch, outputs).

    >>> GatedLinear(members=4, columns=3, per_column=5, outputs=2)(torch.zeros(7, 3, 5)).shape
    torch.Size([4, 7, 2])
    """

    def __init__(self, members: int, columns: int, per_column: int, outputs: int) -> None:
        super().__init__()
        self.linear = EnsembleLinear(members, columns * per_column, outputs)
        self.gates = nn.Parameter(torch.ones(members, columns))

    def forward(self, embedded: Tensor) -> Tensor:
        members, columns = self.gates.shape
        weight = self.linear.weight.unflatten(1, (columns, -1)) * self.gates[..., None, None]
        return torch.baddbmm(self.linear.bias, embedded.flatten(1).expand(members, -1, -1), weight.flatten(1, 2))

    def penalty(self) -> Tensor:
        """The mean over members of a concave sum of the gates' sizes."""
        return _SMALL_GATE * (self.gates.abs() / _SMALL_GATE).log1p().sum() / self.gates.shape[0]
