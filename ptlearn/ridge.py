"""Ridge regression, for tensors and for arrays."""

from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

_NOISE_BINS = 5  # few, so that each bin's variance is itself well estimated
_NOISE_FLOOR = 0.1  # of the mean variance, so that a bin with no noise cannot take all the weight
_MOST_DISCOUNT = 3  # times, by which a row may count less than those of a lower value

Matrix = TypeVar("Matrix", Tensor, np.ndarray)


def ridge_solve(gram: Matrix, moment: Matrix, ridge: Matrix | float) -> Matrix:
    """(X'X + diag(ridge))^-1 X'y, given X'X and X'y."""
    if isinstance(gram, np.ndarray):
        return np.linalg.solve(gram + ridge * np.eye(len(gram)), moment)
    return torch.linalg.solve(gram + (ridge * gram.new_ones(len(gram))).diag(), moment)


def ridge_inverse(gram: Tensor, ridge: Tensor) -> Tensor:
    """(X'X + diag(ridge))^-1: the weights' posterior covariance, over the noise variance."""
    return torch.cholesky_inverse(torch.linalg.cholesky(gram + ridge.diag()))


def residuals(x: np.ndarray, y: np.ndarray, ridge: float = 0.0) -> np.ndarray:
    """What the columns of x leave of y. They may be collinear."""
    return y - x @ (ridge_solve(x.T @ x, x.T @ y, ridge) if ridge else np.linalg.lstsq(x, y)[0])


def precision_weights(fitted: Tensor, targets: Tensor) -> Tensor:
    """One over the noise variance, estimated within bins of the fitted values. The weights average 1.

    No row counts far less than one of a lower value. Where success is rare, its rows are the
    noisiest, and a fit that discounted them would learn only that most actions fail.
    """
    ranked = fitted.sort().values
    edges = ranked[torch.arange(1, _NOISE_BINS, device=fitted.device) * len(fitted) // _NOISE_BINS]
    bins = torch.bucketize(fitted, edges + 1e-9 * ranked.abs().max())  # equal values stay together
    squares = (targets - fitted).square()
    sizes = torch.bincount(bins, minlength=_NOISE_BINS)
    variances = squares.new_zeros(_NOISE_BINS).index_add(0, bins, squares) / sizes.clamp(min=1)
    floor = _NOISE_FLOOR * squares.mean() + 1e-150
    of_worse_rows = (variances + floor).masked_fill(sizes == 0, torch.inf).cummin(0).values
    weights = 1 / (torch.minimum(variances, _MOST_DISCOUNT * of_worse_rows)[bins] + floor)
    return weights / weights.mean()
