"""The pT-error and its kernel loss, as every solver sees them."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.linear.blocks import BlockQ
from ptlearn.nn.head import Choice, SparsemaxHead, with_own_terms
from ptlearn.nn.kernel import KernelLoss
from ptlearn.nn.next_state import NextState
from ptlearn.nn.pt_error import ExactPsi, Psi, pt_error
from ptlearn.nuisance.models import PREPARATION_ROWS, Nuisances
from ptlearn.policy.actor import Actor, dtype_of
from ptlearn.policy.guards.penalties import Anchor

_PSI_UPDATES = 30  # Psi moves the error by at most lambda / 2, so a rough fit is enough
_PSI_RATE = 10  # large, because the gap is in units of lambda and a sigmoid is flat


class Objective(nn.Module):
    def __init__(self, actor: Actor, psi: Psi, loss: KernelLoss | None, default_q: Callable[[], BlockQ]) -> None:
        super().__init__()
        self.actor = actor
        self.psi = psi
        self.loss = loss
        self.device: torch.device | None = None  # for minibatches, if it is not the actor's
        self.default_q = default_q  # builds the linear Q that suits these actions and this horizon

    def look_ahead(self, batch: Batch, next_q: Tensor) -> Choice:
        """The policy and its value at the next states, given their action values."""
        scores = next_q + batch.next_adjustment
        choice = self.actor.head(scores, self.actor.lambda_at(batch.next_states))
        return choice._replace(value=self.without_bonus(choice, scores, batch.discounts))

    def without_bonus(self, choice: Choice, scores: Tensor, discounts: Tensor) -> Tensor:
        """V. Undiscounted, the head's bonus at each step would pay for prolonging a stay, so it is left out there."""
        if self.actor.guards_of(Anchor):  # which already takes it away
            return choice.value
        return torch.where(discounts == 1, (choice.probabilities * scores).sum(1), choice.value)

    @property
    def is_temporal_difference(self) -> bool:
        """Whether the pT-error reduces to r + gamma V(s') - Q(s, a), as it does for any head with the exact Psi."""
        return type(self.psi) is ExactPsi

    def psi_at(self, states: Tensor, probabilities: Tensor) -> Tensor:
        """Psi, given states in the user's units. It may have a precision of its own."""
        dtype, lambda_ = dtype_of(self.psi, states.dtype), self.actor.lambda_at(states)
        lambda_ = lambda_.to(dtype) if isinstance(lambda_, Tensor) else lambda_
        return self.psi(self.actor.standardise(states).to(dtype), probabilities.to(dtype), lambda_).to(states.dtype)

    def errors(self, batch: Batch, next_value: Tensor, kappa: tuple[float, float, float] = (1.0, 1.0, 1.0)) -> Tensor:
        lambda_ = self.actor.lambda_at(batch.states)
        choice = self._choice(batch, lambda_)
        big_psi = self.psi_at(batch.states, choice.probabilities)
        return pt_error(choice, next_value, batch.actions, batch.rewards, batch.discounts, lambda_, big_psi, kappa)

    def _choice(self, batch: Batch, lambda_: float | Tensor) -> Choice:
        values = self.actor.action_values(batch.states)
        choice = self.actor.head(values + self.actor.barrier(batch.states, batch.available), lambda_)
        return choice if type(self.actor.head) is SparsemaxHead else with_own_terms(choice, values)

    def fit_psi(self, batch: Batch) -> None:
        """Fit a learned Psi to the value that the loss asks of it, for solvers that move only Q."""
        parameters = [each for each in self.psi.parameters() if each.requires_grad]
        if not parameters:
            return
        scaled = self.actor.standardise(batch.states)
        lambda_ = self.actor.lambda_at(batch.states)
        policy = self._choice(batch, lambda_).probabilities.detach()
        exact = ExactPsi(scaled.shape[1])(scaled, policy, lambda_)
        with torch.enable_grad():
            for _ in range(_PSI_UPDATES):
                gap = ((self.psi_at(batch.states, policy) - exact) / lambda_).square().mean()
                for parameter, gradient in zip(parameters, torch.autograd.grad(gap, parameters), strict=True):
                    parameter.data.sub_(_PSI_RATE * gradient)

    def forward(self, batch: Batch, kappa: tuple[float, float, float] = (1.0, 1.0, 1.0)) -> Tensor:
        next_value = self.look_ahead(batch, self.actor.action_values(batch.next_states)).value
        if self.is_temporal_difference and kappa == (1, 1, 1):  # spares the head at the current states
            taken = self.actor.action_values(batch.states).gather(1, batch.actions[:, None])[:, 0]
            return batch.rewards + batch.discounts * next_value - taken
        return self.errors(batch, next_value, kappa)


def prepare_q(actor: Actor, batch: Batch, nuisances: Nuisances | None = None) -> None:
    """Show Q the scaled data, so that it can place its features. Give the `nuisances` if `batch` is all of the log."""
    if isinstance(actor.q, BlockQ):
        actor.q.uncut = actor.recalled_columns  # these are noisy summaries, in which a threshold is an artefact
    for part in actor.q.modules():
        if nuisances and isinstance(part, NextState):
            part.adopt(nuisances.next_state)
    sample = batch.thinned(PREPARATION_ROWS)
    actor.q.prepare(actor.standardise(sample.states), sample.actions, actor.standardise(sample.next_states))


def side_objective(like: Actor, build_q: Callable[[], BlockQ], lambda_: float | nn.Module) -> Objective:
    """For a fit of a linear Q on the side, with the scaling of another actor."""
    with torch.device("cpu"):
        actor = Actor(build_q(), SparsemaxHead(), lambda_).to(like.level.device)
    actor.standardise = like.standardise
    actor.added_columns = like.added_columns
    actor.recalled_columns = like.recalled_columns
    return Objective(actor, ExactPsi(like.q.state_dim), None, build_q)
