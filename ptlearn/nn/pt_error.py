"""The proximal temporal consistency error, and its multiplier Psi."""

import math

import torch
from torch import Tensor, nn

from ptlearn.errors import DataError, check_number
from ptlearn.nn.head import Choice


class Psi(nn.Module):
    """The multiplier of sum(pi) = 1, in [-lambda / 2, 0]: one number for each scaled state.

    It is Psi(s) in equation (3.7). A subclass defines `forward`.

    Args:
        state_dim: the number of state variables.
    """

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.state_dim = state_dim

    def forward(self, states: Tensor, probabilities: Tensor, lambda_: float | Tensor) -> Tensor:
        """Psi, (batch,), from states (batch, state_dim), pi (batch, actions) and lambda, a number or (batch,)."""
        raise NotImplementedError


class ExactPsi(Psi):
    """Psi(s) = -(lambda / 2) |pi(s)|^2, as the KKT conditions give. The pT-error is then r + gamma V(s') - Q(s, a).

    It has nothing to learn. Arguments and shapes are those of `Psi`.

    >>> ExactPsi(state_dim=3)(torch.zeros(2, 3), torch.tensor([[1.0, 0.0], [0.5, 0.5]]), 1.0).tolist()
    [-0.5, -0.25]
    """

    def forward(self, states: Tensor, probabilities: Tensor, lambda_: float | Tensor) -> Tensor:
        return -lambda_ / 2 * probabilities.square().sum(1)


class SigmoidPsi(Psi):
    """Psi(s) = -(lambda / 2) sigmoid(k0 (w's - b0)): the paper's form, from its section 5. Shapes are those of `Psi`.

    Args:
        state_dim: the length of the learned `weight` w, the paper's omega, which starts at 0.
        k0: the sigmoid's growth rate, positive.
        b0: its midpoint.

    >>> SigmoidPsi(state_dim=3)(torch.ones(1, 3), torch.tensor([[1.0, 0.0]]), 1.0).tolist()
    [-0.25]
    """

    def __init__(self, state_dim: int, k0: float = 1.0, b0: float = 0.0) -> None:
        super().__init__(state_dim)
        check_number("k0", k0)
        check_number("b0", b0, -math.inf)
        self.k0 = k0
        self.b0 = b0
        self.weight = nn.Parameter(torch.zeros(state_dim, dtype=torch.float64))

    def forward(self, states: Tensor, probabilities: Tensor, lambda_: float | Tensor) -> Tensor:
        return -lambda_ / 2 * torch.sigmoid(self.k0 * (states @ self.weight.to(states.dtype) - self.b0))


def pt_error(
    choice: Choice,
    next_value: Tensor,
    actions: Tensor,
    rewards: Tensor,
    discounts: Tensor,
    lambda_: float | Tensor,
    big_psi: Tensor,
    kappa: tuple[float, float, float] = (1.0, 1.0, 1.0),
) -> Tensor:
    """The pT-error of each transition (s, a, r, s'): the left side of equation (3.7), with the s' that was seen.

        error = r + gamma V(s') - V(s) - lambda (pi(a|s) - 1/2) + psi(a|s) - Psi(s)

    That is for sparsemax. Any other head's `choice` supplies its own term in place of lambda (pi(a|s) - 1/2).

    Args:
        choice: the head's output at s: pi and psi (batch, actions), and V (batch,).
        next_value: V(s'), (batch,). The gradient flows through it.
        actions: indices, (batch,).
        rewards: (batch,).
        discounts: gamma, or 0 for a terminal transition, (batch,).
        lambda_: as the head was given: one number, or (batch,).
        big_psi: Psi(s), (batch,).
        kappa: (kappa_e, kappa_pi, kappa_alpha) of Algorithm 1. They scale the gradients of the value, policy and
            psi parts, and leave the error itself as it is.

    Returns:
        The errors, (batch,).

    With the exact Psi it is r + gamma V(s') - Q(s, a), here 1 + 0.5 * 2 - 0.75:

    >>> from ptlearn.nn import sparsemax
    >>> choice = sparsemax(torch.tensor([[1.0, 0.75, 0.0]]), 0.5)
    >>> pt_error(
    ...     choice,
    ...     next_value=torch.tensor([2.0]),
    ...     actions=torch.tensor([1]),
    ...     rewards=torch.tensor([1.0]),
    ...     discounts=torch.tensor([0.5]),
    ...     lambda_=0.5,
    ...     big_psi=ExactPsi(state_dim=1)(torch.zeros(1, 1), choice.probabilities, 0.5),
    ... ).tolist()
    [1.25]
    """
    if any(part.shape != choice.value.shape for part in (next_value, actions, rewards, discounts, big_psi)):
        raise DataError(f"Every term of the pT-error must have shape {tuple(choice.value.shape)}.")
    taken = actions[:, None]
    value_part = _scale_gradient(rewards + discounts * next_value - choice.value, kappa[0])
    policy_part = _scale_gradient(choice.policy_term(lambda_).gather(1, taken)[:, 0], kappa[1])
    psi_part = _scale_gradient(choice.psi.gather(1, taken)[:, 0], kappa[2])
    return value_part - policy_part + psi_part - big_psi


def _scale_gradient(x: Tensor, factor: float) -> Tensor:
    """`x`, with its gradient multiplied by `factor`."""
    return x if factor == 1 else x.detach() + factor * (x - x.detach())
