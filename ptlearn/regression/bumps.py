"""Smooth bumps, placed where the data are."""

import torch
from torch import Tensor

_MEANS_UPDATES = 3  # enough to pull the farthest points into the data; the centres need not settle
LEAST_EXPONENT = -40  # keeps subnormal numbers, which are slow, out of later products
_TAIL = 0.005  # left out at each end, so that an outlier cannot draw the knots away
_WIDTH = 0.65  # of the gap between knots: neighbours overlap, yet a step can be followed
_LEAST_WIDTH = 0.02  # in standard deviations, for knots that coincide


def spread_out(points: Tensor, count: int) -> Tensor:
    """Up to `count` centres that cover the points: k-means from the farthest points, with no randomness."""
    gaps = (points - points.mean(0)).square().sum(1).neg()
    centres = []
    for k in range(count):
        centres.append(points[gaps.argmax()])
        distance = (points - centres[-1]).square().sum(1)
        gaps = torch.minimum(gaps, distance) if k else distance
        if gaps.max() < 1e-12:
            break
    found = torch.stack(centres)
    for _ in range(_MEANS_UPDATES):
        nearest = torch.cdist(points, found).argmin(1)
        sizes = torch.bincount(nearest, minlength=len(found))[:, None]
        found = torch.where(sizes > 0, torch.zeros_like(found).index_add(0, nearest, points) / sizes, found)
    return found


def bumps(centres: Tensor, precision: Tensor) -> Tensor:
    """Curves shaped like Gaussians, exp(-sum_j precision_j (x_j - centre_j)^2 / 2), one for each centre."""
    precision = precision.expand_as(centres)
    return torch.cat([-precision / 2, precision * centres, -(precision * centres**2).sum(1, True) / 2 - 1], 1)


def bumps_along(points: Tensor, column: int, count: int) -> Tensor:
    """Bumps in one column, halfway between evenly spaced and at the quantiles."""
    even = torch.linspace(0, 1, count, dtype=points.dtype, device=points.device)
    knots = points[:, column].quantile(_TAIL + (1 - 2 * _TAIL) * even)
    knots = (knots + knots[0] + even * (knots[-1] - knots[0])) / 2
    centres, precision = points.new_zeros(2, count, points.shape[1])
    centres[:, column] = knots
    precision[:, column] = (_WIDTH * torch.gradient(knots)[0]).clamp(min=_LEAST_WIDTH) ** -2
    return bumps(centres, precision)


def evaluate_curves(x: Tensor, curves: Tensor) -> Tensor:
    """A curve is the sigmoid of a row of coefficients times [x^2, x, 1]. Sigmoids cannot overflow."""
    return curves_of(lift(x), curves).T.unflatten(0, x.shape[:-1])


def lift(x: Tensor) -> Tensor:
    """[x^2, x, 1], with one column for each point."""
    columns = x.flatten(0, -2).T.contiguous()
    return torch.cat([columns * columns, columns, torch.ones_like(columns[:1])])


def curves_of(lifted: Tensor, curves: Tensor) -> Tensor:
    return (curves @ lifted).clamp_(min=LEAST_EXPONENT).sigmoid_()
