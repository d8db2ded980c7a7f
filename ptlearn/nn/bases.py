"""Fixed feature maps of the state, for a linear Q."""

import math

import torch
from torch import Tensor, nn

_KNOTS = (0.15, 0.3, 0.4, 0.5, 0.8, 0.9)  # where the paper's authors put them, as shares of the logged range


class Basis(nn.Module):
    """An intercept, then features of the state after its logged range is mapped to [0, 1].

    A subclass defines `expand`, from those unit states (batch, state_dim) to (batch, ...). Calling the
    basis maps states (batch, state_dim) to (batch, 1 + features):

        phi(s) = [1, expand(x)],  x = (s - low) / span

    Args:
        state_dim: the number of state variables.

    >>> class Squares(Basis):
    ...     def expand(self, unit):
    ...         return unit**2
    >>> basis = Squares(state_dim=1)
    >>> basis.prepare(torch.tensor([[10.0], [30.0]]))
    >>> basis(torch.tensor([[20.0]])).tolist()
    [[1.0, 0.25]]
    """

    low: Tensor
    span: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.register_buffer("low", torch.zeros(state_dim, dtype=torch.float64))
        self.register_buffer("span", torch.ones(state_dim, dtype=torch.float64))

    def prepare(self, states: Tensor) -> None:
        """Take `low` and `span` from the logged states, (batch, state_dim)."""
        self.low, self.span = unit_box(states)

    def expand(self, unit: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, states: Tensor) -> Tensor:
        features = self.expand((states - self.low) / self.span).flatten(1)
        return torch.cat([features.new_ones(states.shape[0], 1), features], 1)


def unit_box(states: Tensor) -> tuple[Tensor, Tensor]:
    """Each column's minimum and range. A constant column gets a range of 1."""
    low, high = states.aminmax(dim=0)
    return low, torch.where(high > low, high - low, 1)


class LinearBasis(Basis):
    """The variables themselves."""

    def expand(self, unit: Tensor) -> Tensor:
        return unit


class PolynomialBasis(Basis):
    """All terms of degree one and two."""

    def expand(self, unit: Tensor) -> Tensor:
        first, second = torch.triu_indices(unit.shape[1], unit.shape[1], device=unit.device)
        return torch.cat([unit, unit[:, first] * unit[:, second]], 1)


class CubicSplineBasis(Basis):
    """The paper's basis: for each variable x, x^2, x^3 and (x - knot)+^3 at six knots.

    Maps states (batch, state_dim) to (batch, 1 + 9 state_dim). See `Basis` for x and the argument.

    >>> CubicSplineBasis(state_dim=2)(torch.zeros(5, 2)).shape
    torch.Size([5, 19])
    """

    _knots: Tensor

    def __init__(self, state_dim: int) -> None:
        super().__init__(state_dim)
        self.register_buffer("_knots", torch.tensor(_KNOTS, dtype=torch.float64), persistent=False)

    def expand(self, unit: Tensor) -> Tensor:
        x = unit[:, :, None]
        return torch.cat([x, x**2, x**3, (x - self._knots.to(x.dtype)).relu() ** 3], 2)


class BSplineBasis(Basis):
    """Eight uniform cubic B-splines for each variable, constant beyond the logged range.

        ((2 - d)+^3 - 4 (1 - d)+^3) / 6,  d = |5 x - k|,  k = -1 to 6

    Maps states (batch, state_dim) to (batch, 1 + 8 state_dim). See `Basis` for x and the argument.
    """

    def expand(self, unit: Tensor) -> Tensor:
        distance = (5 * unit.clamp(0, 1)[:, :, None] - torch.arange(-1, 7, device=unit.device)).abs()
        return ((2 - distance).relu() ** 3 - 4 * (1 - distance).relu() ** 3) / 6


class RadialBasis(Basis):
    """Gaussians of width 0.25 at 0, 0.25, 0.5, 0.75 and 1, for each variable.

        exp(-(4 x - k)^2 / 2),  k = 0 to 4

    Maps states (batch, state_dim) to (batch, 1 + 5 state_dim). See `Basis` for x and the argument.
    """

    def expand(self, unit: Tensor) -> Tensor:
        return torch.exp(-0.5 * (4 * unit[:, :, None] - torch.arange(5, device=unit.device)) ** 2)


class FourierBasis(Basis):
    """cos(pi k x) for k = 1 to 6 and each variable, constant beyond the logged range.

    Maps states (batch, state_dim) to (batch, 1 + 6 state_dim). See `Basis` for x and the argument.
    """

    def expand(self, unit: Tensor) -> Tensor:
        return torch.cos(math.pi * unit.clamp(0, 1)[:, :, None] * torch.arange(1, 7, device=unit.device))


BASES: dict[str, type[Basis]] = {
    "linear": LinearBasis,
    "polynomial": PolynomialBasis,
    "spline": CubicSplineBasis,
    "bspline": BSplineBasis,
    "radial": RadialBasis,
    "fourier": FourierBasis,
}
