"""From action values to a policy and a state value."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from ptlearn.errors import DataError, check_number
from ptlearn.nn.chunks import is_symbolic
from ptlearn.nn.state import store

# In units of lambda below the best action. The threshold is never below -1, so any action this low is outside the
# support. Holding them all here keeps infinities out of the sums and their gradients.
_OUTSIDE_SUPPORT = -2
_NEVER = -1e4  # the same for a softmax, whose exponential is then exactly 0
_THRESHOLD_STEPS = 12


class Choice(NamedTuple):
    """What a head makes of action values: pi, V and psi."""

    probabilities: Tensor  # (batch, actions)
    value: Tensor  # (batch,)
    psi: Tensor  # (batch, actions): the multiplier of probability >= 0

    def policy_term(self, lambda_: float | Tensor) -> Tensor:
        """The regulariser's part of the pT-error, (batch, actions). For sparsemax it is lambda (pi - 1/2)."""
        return as_column(lambda_, self.probabilities) * (self.probabilities - 0.5)


class _OtherChoice(Choice):
    q: Tensor

    def policy_term(self, lambda_: float | Tensor) -> Tensor:
        big_psi = -as_column(lambda_, self.q) / 2 * self.probabilities.square().sum(1, True)
        return self.q - self.value[:, None] + self.psi - big_psi


def with_own_terms(choice: Choice, q: Tensor) -> Choice:
    """For a head with any other regulariser: its term follows from the KKT conditions, given the `q` that it saw."""
    other = _OtherChoice(*choice)
    other.q = q
    return other


def sparsemax(q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
    """The sparse policy and its proximal value, for each row of action values.

    Solves the maximisation in the proximal Bellman operator, equation (3.3):

        V = max over distributions pi of <pi, q> + (lambda / 2) (1 - |pi|^2)

    The maximiser is pi = (q / lambda - tau)+, where the threshold tau makes it sum to 1: equation (3.5).
    An action that is lambda or more below the best gets exactly 0.

    Args:
        q: action values, (batch, actions).
        lambda_: positive; one number, or one for each row.
        available: booleans shaped like `q`. The result is as if the other actions did not exist.

    Returns:
        `probabilities`, pi, (batch, actions); `value`, V, (batch,), so that dV/dq = pi; and `psi`,
        (lambda tau - q)+, (batch, actions). The paper prints psi without its factor lambda.

    >>> q = torch.tensor([[1.0, 0.75, 0.0]])
    >>> choice = sparsemax(q, 0.5)
    >>> choice.probabilities.tolist(), choice.value.tolist(), choice.psi.tolist()
    ([[0.75, 0.25, 0.0]], [1.03125], [[0.0, 0.0, 0.625]])
    >>> sparsemax(q, 0.5, available=torch.tensor([[False, True, True]])).probabilities.tolist()
    [[0.0, 1.0, 0.0]]
    """
    if q.ndim != 2:
        raise DataError(f"Action values must have shape (batch, actions), not {tuple(q.shape)}.")
    scale = as_column(lambda_, q)
    offered = q > -torch.inf if available is None else _check_mask(available, q) & (q > -torch.inf)
    offered = offered | q.isnan()  # a NaN must surface, not pass for an absent action
    # Measuring from the best action keeps q / lambda small, however large q is.
    best = q.detach().masked_fill(~offered, -torch.inf).amax(1, keepdim=True)
    gap = torch.where(offered, q - best, 0)
    z = torch.where(offered, gap.clamp(min=_OUTSIDE_SUPPORT * scale) / scale, _OUTSIDE_SUPPORT)
    tau = _threshold(z)
    pi = (z - tau).relu()
    value = best + scale * ((pi * (z - pi / 2)).sum(1, keepdim=True) + 0.5)
    psi = (scale * tau - gap).relu() * offered
    return Choice(pi, value.squeeze(1), psi)


def as_column(lambda_: float | Tensor, like: Tensor) -> Tensor:
    """(batch, 1) or (1, 1), typed and placed as `like`. A number is filled in there, which takes no copy to a GPU."""
    if isinstance(lambda_, float | int):
        return like.new_full((1, 1), lambda_)
    return torch.as_tensor(lambda_, dtype=like.dtype, device=like.device).reshape(-1, 1)


def _threshold(z: Tensor) -> Tensor:
    """The tau, (batch, 1), for which each row of (z - tau)+ sums to 1."""
    ranked = z.sort(1, descending=True).values
    # Column i is what tau would be if the best i actions were the support.
    candidates = (ranked.cumsum(1) - 1) / torch.arange(1, z.shape[1] + 1, device=z.device)
    support_size = (ranked > candidates).sum(1, keepdim=True).clamp(min=1)  # equation (3.6)
    return candidates.gather(1, support_size - 1)


def _check_mask(available: Tensor, q: Tensor) -> Tensor:
    if available.dtype != torch.bool or available.shape != q.shape:
        raise DataError(f"`available` must be booleans of shape {tuple(q.shape)}.")
    empty = ~available.any(1)
    if not is_symbolic(q) and empty.any():
        raise DataError(f"No action is available in row {int(empty.nonzero()[0])} (counting from 0).")
    return available


class SparsemaxHead(nn.Module):
    """The sparse policy, its proximal value and psi, as a module that a subclass can replace.

    It is called with `q` (batch, actions), `lambda_` and `available`, and returns what `sparsemax` does.

    >>> SparsemaxHead()(torch.tensor([[2.0, 2.0, 2.0, 2.0]]), 1.0).value.tolist()
    [2.375]
    """

    def forward(self, q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
        return sparsemax(q, lambda_, available)


class SoftmaxHead(nn.Module):
    """pi = softmax(q / lambda) and V = lambda logsumexp(q / lambda): the regulariser is Shannon's entropy.

    Every available action gets some probability. It is called as `SparsemaxHead` is.

    >>> SoftmaxHead()(torch.tensor([[1.0, 1.0]]), 0.5).probabilities.tolist()
    [[0.5, 0.5]]
    """

    def forward(self, q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
        scale, offered = as_column(lambda_, q), _masked(q, available)
        best = offered.detach().amax(1, keepdim=True)
        z = (offered - best).clamp(min=_NEVER * scale) / scale
        value = best + scale * z.logsumexp(1, keepdim=True)
        return with_own_terms(Choice(z.softmax(1), value.squeeze(1), torch.zeros_like(q)), q)

    def scores_for(self, probabilities: Tensor) -> Tensor:
        """Action values, in lambdas, for which the head gives these probabilities."""
        return probabilities.clamp(min=1e-30).log()


class EntmaxHead(nn.Module):
    """pi = ((alpha - 1) q / lambda - tau)+ ^ (1 / (alpha - 1)): the regulariser is Tsallis's entropy.

    It is called as `SparsemaxHead` is.

    Args:
        alpha: above 1 and at most 2. Near 1 it is softmax, and at 2 sparsemax.

    >>> EntmaxHead(alpha=1.5)(torch.tensor([[2.0, 2.0, 0.0]]), 1.0).probabilities.round(decimals=3).tolist()
    [[0.5, 0.5, 0.0]]
    """

    alpha: Tensor

    def __init__(self, alpha: float = 1.5) -> None:
        super().__init__()
        check_number("alpha", alpha, 1, 2, "(]")
        store(self, alpha=alpha)

    def forward(self, q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
        scale, offered, alpha = as_column(lambda_, q), _masked(q, available), self.alpha.to(q.dtype)
        best = offered.detach().amax(1, keepdim=True)
        gap = (offered - best).clamp(min=_OUTSIDE_SUPPORT * scale / (alpha - 1))
        z, power = (alpha - 1) * gap / scale, 1 / (alpha - 1)
        # From below, Newton's steps for the threshold never overshoot. Only the last needs a gradient.
        tau = -torch.ones_like(best)
        for step in range(_THRESHOLD_STEPS):
            above = ((z if step == _THRESHOLD_STEPS - 1 else z.detach()) - tau).relu()
            total = (above**power).sum(1, keepdim=True)
            slope = torch.where(above > 0, above.detach() ** (power - 1), 0).sum(1, keepdim=True)
            tau = tau + (total - total ** (2 - alpha)) / slope
        pi = (z - tau).relu() ** power
        entropy = (1 - (pi**alpha).sum(1, keepdim=True)) / (alpha * (alpha - 1))
        value = best + (pi * gap).sum(1, keepdim=True) + scale * entropy
        psi = torch.where(offered.isfinite(), (scale * tau * power + best - q).relu(), 0)
        return with_own_terms(Choice(pi, value.squeeze(1), psi), q)

    def scores_for(self, probabilities: Tensor) -> Tensor:
        """Action values, in lambdas, for which the head gives these probabilities."""
        return probabilities ** (self.alpha - 1) / (self.alpha - 1)


class LogitHead(nn.Module):
    """For outputs that are a policy's logits, and not values. It ignores lambda."""

    def forward(self, q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
        return _expecting(q, _masked(q, available).softmax(1))


class GreedyHead(nn.Module):
    """Gives all probability to the best available action, shared among exact ties. It ignores lambda."""

    def forward(self, q: Tensor, lambda_: float | Tensor, available: Tensor | None = None) -> Choice:
        offered = _masked(q, available)
        best = (offered == offered.amax(1, keepdim=True)).to(q.dtype)
        return _expecting(q, best / best.sum(1, keepdim=True))


def _masked(q: Tensor, available: Tensor | None) -> Tensor:
    return q if available is None else q.masked_fill(~_check_mask(available, q), -torch.inf)


def _expecting(q: Tensor, probabilities: Tensor) -> Choice:
    return Choice(probabilities, (probabilities * q).sum(1), torch.zeros_like(q))
