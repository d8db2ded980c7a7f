"""Guards that make a policy cautious about Q, and hold it near the behaviour policy. docs/method.md has each."""

from typing import Self

import torch
from torch import Tensor

from ptlearn.nn.head import EntmaxHead, SoftmaxHead, as_column
from ptlearn.nn.state import store
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.guards.base import Guard, Situation

_GATE = 10  # value ranges lost for each factor e beyond the threshold: more than any action value can make up


class Pessimism(Guard):
    """Takes Q's own uncertainty off it."""

    kind = "pessimism"

    def penalty(self, situation: Situation) -> Tensor | float:
        return 0.0 if situation.uncertainty is None else situation.uncertainty


class Ceiling(Guard):
    """A value that the logged rewards cannot add up to is an artefact, and must not outbid the rest."""

    kind = "ceiling"

    highest: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        store(self, highest=0)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        _, self.highest = nuisances.batch.value_bounds(bonus)
        return self

    def revise(self, values: Tensor, penalties: Tensor, situation: Situation) -> tuple[Tensor, Tensor]:
        return values.clamp(max=self.highest), penalties


class Anchor(Guard):
    """Turns the head's pull to uniform into a pull to mu: V = <pi, Q> - lambda |pi - mu|^2 / 2 + bonus."""

    kind = "anchor"

    bonus: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        store(self, bonus=1 - 1 / n_actions)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        if nuisances.is_episodic:  # a bonus for each step would pay the policy to prolong the episodes
            self.bonus = torch.zeros_like(self.bonus)
        return self

    def penalty(self, situation: Situation) -> Tensor:
        mu, head = situation.propensities.mu, situation.head
        if not isinstance(head, SoftmaxHead | EntmaxHead):
            return as_column(situation.lambda_, mu) * ((1 + mu.square().sum(1, True) - self.bonus) / 2 - mu)
        # With another regulariser, its Bregman divergence takes the place of the squared distance.
        pull = head.scores_for(mu)
        bonus = (self.bonus > 0) * head(torch.zeros_like(mu), 1.0).value
        return as_column(situation.lambda_, mu) * ((head(pull, 1.0).value - bonus)[:, None] - pull)


class Cloning(Anchor):
    """Behaviour cloning, for a log whose values cannot be believed: the head gives mu itself."""

    kind = "cloning"

    def revise(self, values: Tensor, penalties: Tensor, situation: Situation) -> tuple[Tensor, Tensor]:
        return (situation.propensities.mu * values).sum(1, True), self.penalty(situation)


class Threshold(Guard):
    """The threshold of batch-constrained Q-learning: no action may be much rarer than the usual one."""

    kind = "threshold"

    log_ratio: Tensor  # of how many times rarer it may be
    weight: Tensor

    def __init__(self, state_dim: int, n_actions: int, log_ratio: float = 0.0) -> None:
        super().__init__(state_dim, n_actions)
        store(self, log_ratio=log_ratio, weight=0)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        self.weight = _GATE * nuisances.value_range
        return self

    def penalty(self, situation: Situation) -> Tensor:
        usualness = situation.propensities.usualness
        return self.weight * ((usualness.amax(1, True) / usualness.clamp(min=1e-30)).log() - self.log_ratio).relu()


class BehaviourPrior(Guard):
    """Adds weight x log mu, so that the best action is the likeliest under mu exp(Q / weight)."""

    kind = "behaviour_prior"

    weight: Tensor

    def __init__(self, state_dim: int, n_actions: int, weight: float = 0.0) -> None:
        super().__init__(state_dim, n_actions)
        store(self, weight=weight)

    def penalty(self, situation: Situation) -> Tensor:
        log_mu = situation.propensities.log_kind + situation.propensities.log_density
        return self.weight * (log_mu.amax(1, True) - log_mu)
