"""The fitted models of Q, and the policies that are made from them."""

from typing import NamedTuple

import numpy as np
import torch

from ptlearn.policy.actor import Actor
from ptlearn.regression.stacked import MOST_LEVERAGE
from ptlearn.selection.record import Record
from ptlearn.selection.view import View, as_array, taken

PULLS = (0.0, 0.3, 1.0, 10.0)  # in typical leads. At the last, Q only settles the behaviour policy's near ties.


class Model:
    """A fitted actor on the record's rows. Q has learned a part of each row's own noise, which is taken out again.

    Args:
        weight: on log mu, in the targets that it was fitted to.

    Attributes:
        lead: of the best action over the usual one, in a typical state.
        targets, errors: r + gamma V(s') on each row, and its excess over the Q of a fit without that row.
        advantages: of each row's action, under such a fit.
        scores, mu: (rows, actions), under such a fit and under the behaviour policy.
    """

    def __init__(self, name: str, actor: Actor, record: Record, weight: float = 0.0) -> None:
        self.name, self.actor = name, actor
        rows, actions = record.batch, record.actions
        both = torch.cat(
            [torch.cat(each, 1) for each in ((rows.states, rows.available), (rows.next_states, rows.next_available))]
        )
        distinct, places = both.unique(dim=0, return_inverse=True)  # most next states are also states
        view = View([actor], distinct[:, : record.width], distinct[:, record.width :].bool())
        now, after = as_array(places).reshape(2, -1)
        appraisal = view.appraisals[actor]
        values, uncertainty = (
            taken(as_array(each)[now], actions) for each in (appraisal.values, appraisal.uncertainty)
        )
        self.targets = record.rewards + record.discounts * as_array(view.choice(actor, weight).value)[after]
        errors = self.targets - values - (self.targets - values).mean()
        leverage = (uncertainty**2 / (errors.var() + 1e-300)).clip(max=MOST_LEVERAGE)
        self.errors = errors / (1 - leverage)

        self.mu, self.rarity = as_array(view.mu)[now], taken(view.rarity()[now], actions)
        luck = (self.errors - errors) * (1 - taken(self.mu, actions))
        self.advantages = taken(view.advantages(actor)[now], actions) - luck
        self.scores = as_array(appraisal.scores.masked_fill(~view.advisable, -torch.inf))[now]
        self.lead = float(np.mean(self.scores.max(1) - taken(self.scores, self.mu.argmax(1))))
        self.scores[np.arange(len(actions)), actions] -= luck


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

    def probabilities(self, view: View, rows: slice) -> np.ndarray:
        if self.pull is None:
            return as_array(view.mu[rows])
        return as_array(view.choice(self.model.actor, self.weight, rows).probabilities)


def ladder(model: Model) -> list[Candidate]:
    return [Candidate(model, pull) for pull in PULLS]
