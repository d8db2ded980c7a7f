"""What fitted actors make of some states."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ptlearn.nn.head import Choice
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import narrowed


class View:
    """The actors share their behaviour model, masks and limits.

    Attributes, each (m, actions):
        advisable: what the masks and limits leave.
        mu: the behaviour policy, among the advisable actions.
        log_odds: of the usual action against each.
    """

    def __init__(self, actors: Sequence[Actor], states: Tensor, available: Tensor) -> None:
        first, survey = actors[0], actors[0].survey(states)
        self.states = states
        self.appraisals = {each: each.appraise(states, survey) for each in actors}
        self.advisable = narrowed(first.offered(states, available), self.appraisals[first].supported)
        propensities = first.propensities(survey)
        assert propensities is not None
        weights = (propensities.mu + 1e-300) * self.advisable
        self.mu = weights / weights.sum(1, True)
        log_mu = propensities.log_kind + propensities.log_density
        self.log_odds = (log_mu.masked_fill(~self.advisable, -torch.inf).amax(1, True) - log_mu).relu()

    def rarity(self) -> np.ndarray:
        """0 for the usual action, and towards 1 for one that is never taken."""
        return as_array(1 - (-self.log_odds).exp())

    def advantages(self, actor: Actor) -> np.ndarray:
        """Q less its mean under mu."""
        values = self.appraisals[actor].values
        return as_array(values - (values * self.mu).sum(1, True))

    def choice(self, actor: Actor, weight: float, rows: slice = slice(None)) -> Choice:
        """With this weight on log mu."""
        scores = self.appraisals[actor].scores[rows] - weight * self.log_odds[rows]
        return actor.head(scores, actor.lambda_at(self.states[rows]), self.advisable[rows])


def as_array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().numpy()


def taken(by_action: np.ndarray, actions: np.ndarray) -> np.ndarray:
    return by_action[np.arange(len(actions)), actions]
