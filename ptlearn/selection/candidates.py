"""The policies to choose from, and what they make of some states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.base import narrowed

PULLS = (0.0, 0.1, 0.3, 1.0, 10.0)  # in typical leads. At the last, Q only settles the behaviour policy's near ties.
_PROBE_ROWS = 1000


class Model(NamedTuple):
    name: str
    actor: Actor  # fitted, with no pull towards the behaviour policy
    lead: float  # of its best action over the usual one, in a typical state

    @classmethod
    def of(cls, name: str, actor: Actor, batch: Batch) -> "Model":
        probe = batch.thinned(_PROBE_ROWS)
        view = View([actor], probe.states, probe.available)
        scores, usual = view.scores(0), view.log_odds.argmin(1, keepdim=True)
        return cls(name, actor, float((scores.amax(1, True) - scores.gather(1, usual)).mean()))


class Candidate(NamedTuple):
    """The head's policy for Q + pull x lead x log mu or, with no pull given, mu itself."""

    model: Model
    pull: float | None

    @property
    def weight(self) -> float:
        return (self.pull or 0) * self.model.lead

    @property
    def name(self) -> str:
        if self.pull is None:
            return "copy of the care"
        return f"{self.model.name}, pull {self.pull:g}" if self.pull else self.model.name


def ladder(model: Model) -> list[Candidate]:
    return [Candidate(model, pull) for pull in PULLS]


class View:
    """Some states as several actors see them. They share their behaviour model, masks and limits.

    Attributes, each (m, actions):
        advisable: what the masks and limits leave.
        mu: the behaviour policy, among the available actions.
        log_odds: of the usual advisable action against each.
    """

    def __init__(self, actors: Sequence[Actor], states: Tensor, available: Tensor) -> None:
        first, survey = actors[0], actors[0].survey(states)
        self.actors, self.states = actors, states
        self.appraisals = [each.appraise(states, survey) for each in actors]
        self.advisable = narrowed(first.offered(states, available), self.appraisals[0].supported)
        propensities = first.propensities(survey)
        assert propensities is not None
        weights = (propensities.mu + 1e-300) * available
        self.mu = weights / weights.sum(1, True)
        log_mu = propensities.log_kind + propensities.log_density
        self.log_odds = log_mu.masked_fill(~self.advisable, -torch.inf).amax(1, True) - log_mu
        self.log_odds = self.log_odds.relu() + 1e-9 * ~self.advisable

    def scores(self, actor: int) -> Tensor:
        return self.appraisals[actor].scores.masked_fill(~self.advisable, -torch.inf)

    def rarity(self) -> np.ndarray:
        """0 for the usual action, and towards 1 for one that is never taken: (m, actions)."""
        return as_array(1 - (-self.log_odds).exp())

    def advantages(self) -> np.ndarray:
        """Each Q less its mean under mu: (m, actions, actors)."""
        values = torch.stack([each.values for each in self.appraisals], 2)
        return as_array(values - (values * self.mu[..., None]).sum(1, True))

    def probabilities(self, candidate: Candidate, rows: slice) -> np.ndarray:
        actor = candidate.model.actor
        if candidate.pull is None:
            weights = (self.mu[rows] + 1e-300) * self.advisable[rows]
            return as_array(weights / weights.sum(1, True))
        scores = self.appraisals[self.actors.index(actor)].scores[rows] - candidate.weight * self.log_odds[rows]
        return as_array(actor.head(scores, actor.lambda_at(self.states[rows]), self.advisable[rows]).probabilities)


def as_array(tensor: Tensor) -> np.ndarray:
    return tensor.cpu().numpy()
