"""States that have been scored once, and all that can be chosen from those scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.errors import DataError, check_number
from ptlearn.nn.head import Choice, LogitHead
from ptlearn.policy.actor import Actor, Appraisal
from ptlearn.policy.guards.base import narrowed

_MORE_USUAL = 1.5  # times as likely: beyond what chance gives in a randomised log


class Scored(NamedTuple):
    actor: Actor
    states: Tensor  # as the actor takes them
    available: Tensor | None  # (m, actions), as the user gave them
    appraisal: Appraisal
    lambda_: float | Tensor

    @classmethod
    def of(cls, actor: Actor, states: Tensor, available: Tensor | None) -> "Scored":
        with torch.set_grad_enabled(torch.is_grad_enabled() and states.requires_grad):
            return cls(actor, states, available, actor.appraise(states), actor.lambda_at(states))

    def choice(self, among: Tensor | None = None) -> Choice:
        with torch.set_grad_enabled(self.appraisal.scores.requires_grad):
            choice = self.actor.head(self.appraisal.scores, self.lambda_, self.advisable() if among is None else among)
        if not choice.value.isfinite().all():
            row = int((~choice.value.isfinite()).nonzero()[0])
            raise DataError(f"The state in row {row} (counting from 0) is too far outside the data to score.")
        return choice

    def probabilities(self, epsilon: float = 0.0) -> Tensor:
        """Each of a row's k available actions gets epsilon + (1 - k epsilon) times its probability."""
        check_number("epsilon", epsilon, 0, 1, "[]")
        probabilities = self.choice().probabilities
        if not epsilon:
            return probabilities
        floors = epsilon * self.offered().to(probabilities.dtype)
        if (floors.sum(1) > 1 + 1e-12).any():
            raise DataError(f"epsilon={epsilon} times the number of available actions must be at most 1.")
        return floors + (1 - floors.sum(1, True)).relu() * probabilities

    def ranking(self, backups: int) -> np.ndarray:
        """Indices (m, 1 + backups), or -1 where none is left. A backup is the first choice once those before it go."""
        left = self.advisable().clone()
        ranks = []
        for _ in range(min(1 + backups, left.shape[1])):
            spent = ~left.any(1, keepdim=True)
            best = self.choice(left | spent).probabilities.argmax(1, keepdim=True)
            ranks.append(best.masked_fill(spent, -1))
            left.scatter_(1, best, False)
        return torch.cat(ranks, 1).cpu().numpy()

    def losses(self, ranking: np.ndarray) -> np.ndarray:
        """What each backup is expected to lose against the first choice, if taken this once, (m, backups).

        It is NaN where there is no backup, or where the policy does not believe its own Q.
        """
        values = np.take_along_axis(self.appraisal.values.detach().cpu().numpy(), ranking, 1)
        are_rewards = not (
            self.actor.is_distilled or isinstance(self.actor.head, LogitHead)
        )  # and not mere preferences
        known = (ranking[:, 1:] >= 0) & ~self.gave_way()[:, None] & are_rewards
        return np.where(known, (values[:, :1] - values[:, 1:]).clip(min=0), np.nan)

    def near_best(self, ranking: np.ndarray) -> np.ndarray:
        """Whether each backup shares the probability with the first choice, (m, backups)."""
        chances = np.take_along_axis(self.choice().probabilities.detach().cpu().numpy(), ranking[:, 1:], 1)
        return (chances > 0) & np.isfinite(self.losses(ranking))

    def gave_way(self) -> np.ndarray:
        """Where the bare Q clearly prefers another action, yet the first choice is a more usual one, (m,)."""
        if self.appraisal.mu is None or self.actor.is_distilled or self.actor.clones:
            return np.full(len(self.appraisal.scores), self.actor.clones)
        offered = self.advisable()
        bare = self.appraisal.values.masked_fill(~offered, -torch.inf)
        mu = self.appraisal.mu * offered
        first = self.choice().probabilities.argmax(1, keepdim=True)
        best, preferred = bare.max(1, keepdim=True)
        prefers_another = bare.gather(1, first)[:, 0] < best[:, 0] - self.lambda_
        more_usual = mu.gather(1, first) > _MORE_USUAL * mu.gather(1, preferred)
        return (prefers_another & more_usual[:, 0]).cpu().numpy()

    def offered(self) -> Tensor:
        """The available actions that the limits leave. Nothing below reaches past them."""
        return self.actor.offered(self.states, self.available)

    def advisable(self) -> Tensor:
        return narrowed(self.offered(), self.appraisal.supported)

    def amount_bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each level may amount to, both (m, actions)."""
        low, high = self.actor.amount_bounds(self.states, self.available).detach().cpu().unbind(2)
        return low.double().numpy(), high.double().numpy()

    def amounts(self, usual: Sequence[float]) -> np.ndarray:
        """What each level amounts to in each state, (m, actions)."""
        return np.clip(usual, *self.amount_bounds())
