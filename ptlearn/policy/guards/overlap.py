"""Guards against actions and next states that the log hardly holds. All vanish on a large, randomised log."""

import math
from typing import Self

import torch
from torch import Tensor

from ptlearn.nn.next_state import NextState
from ptlearn.nn.state import store
from ptlearn.nuisance.behaviour import Propensities
from ptlearn.nuisance.density import Density
from ptlearn.nuisance.dose_behaviour import DoseBehaviour
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.guards.base import Guard, Situation

_RARITY_WEIGHT = 1.0  # value ranges, for each factor e by which an action is too rare
_NOVELTY_WEIGHT = 0.3  # the same for a next state too far from the data; lower, as m(s, a) is only a guess
_RARE = 0.01  # over root N: of an action less likely than this, the log can say nothing
_HANDFUL = 5  # times, up to which an action is not advised at all
_UNEVEN = 3  # unless it has this part of an even share, as every action does in a tiny randomised log
_FEWEST_NEAR = 8  # over N: a density below this share of its peak rests on about one row
_BEYOND_THIN = 3  # nats further down, a dose is not advised at all
_NOVEL_SHARE = 0.01  # of the logged outcomes count as novel, so that a few outliers do not vouch for their region
_MOST_LEAST_DENSITY = 0.7  # in rows: a state with a logged one beside it is never novel


class Rarity(Guard):
    """Penalises an action that is all but never taken in this state, unless it is within a factor e of the usual."""

    kind = "rarity"

    weight: Tensor
    least_log_mu: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        store(self, weight=0, least_log_mu=0)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        self.weight = _RARITY_WEIGHT * nuisances.value_range
        self.least_log_mu = (_RARE / nuisances.counts.sum().sqrt()).log()
        return self

    def penalty(self, situation: Situation) -> Tensor:
        log_mu = situation.propensities.log_kind
        return self.weight * (torch.minimum(log_mu.amax(1, True) - 1, self.least_log_mu) - log_mu).relu()


class Handful(Guard):
    """Masks an action that was logged only a handful of times, except where it is the usual one."""

    kind = "handful"

    scarce: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("scarce", torch.zeros(n_actions, dtype=torch.bool, device="cpu"))

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        batch, n_actions = nuisances.batch, len(self.scarce)
        times = torch.bincount(batch.actions, minlength=n_actions)
        self.scarce = (times <= _HANDFUL) & (times * n_actions * _UNEVEN < batch.size)
        if isinstance(nuisances.behaviour, DoseBehaviour):  # a level's neighbours speak for it
            self.scarce &= nuisances.counts == 0
        return self

    @property
    def is_idle(self) -> bool:
        return not self.scarce.any()

    def mask(self, situation: Situation) -> Tensor | None:
        if situation.behaviour is None:
            return None
        mu = situation.behaviour.mu
        return ~self.scarce | (mu == mu.amax(1, True))


class Unlogged(Guard):
    """Masks an action that was never logged. The data say nothing against it, so it could win unpunished."""

    kind = "unlogged"

    logged: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("logged", torch.ones(n_actions, dtype=torch.bool, device="cpu"))

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        self.logged = nuisances.batch.logged(len(self.logged))
        return self

    @property
    def is_idle(self) -> bool:
        return bool(self.logged.all())

    def mask(self, situation: Situation) -> Tensor:
        return self.logged.expand(situation.states.shape[0], -1)


class ThinDose(Guard):
    """Penalises a continuous dose with few logged ones around it. It masks too, since a large lambda outbids that."""

    kind = "thin_dose"

    weight: Tensor
    least_log_density: Tensor
    least_usualness: Tensor  # as a share of the peak

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        store(self, weight=0, least_log_density=0, least_usualness=0)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        if isinstance(nuisances.behaviour, DoseBehaviour):
            counts = nuisances.counts
            self.weight = _RARITY_WEIGHT * nuisances.value_range
            self.least_log_density = _thin(counts[nuisances.behaviour.first :].sum())
            self.least_usualness = (_thin(counts.sum()) - _BEYOND_THIN).exp()
        return self

    @property
    def is_idle(self) -> bool:
        return not self.least_usualness

    def penalty(self, situation: Situation) -> Tensor:
        return self.weight * (self.least_log_density - situation.propensities.log_density).relu()

    def mask(self, situation: Situation) -> Tensor | None:
        if situation.behaviour is None:
            return None
        usualness = situation.behaviour.usualness
        return usualness >= self.least_usualness * usualness.amax(1, True)


def _thin(rows: Tensor) -> Tensor:
    return (_FEWEST_NEAR / rows.clamp(min=1)).log().clamp(max=-1)


class Novelty(Guard):
    """Penalises an action that is predicted to lead where the log has few rows.

    No action is charged less than the care's usual ones, or every unusual state would drive the policy from the care.
    """

    kind = "novelty"

    weight: Tensor
    least_density: Tensor
    least_usualness: Tensor  # of a usual action, as a share of the peak

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        with torch.device("cpu"):
            self.next_state = NextState(state_dim, n_actions)
        self.density = Density(state_dim)
        store(self, weight=0, least_density=0, least_usualness=1 / math.e)

    def fit(self, nuisances: Nuisances, bonus: float | Tensor) -> Self:
        if nuisances.density is not None:
            self.next_state.adopt(nuisances.next_state)
            self.density = nuisances.density
            self.weight = _NOVELTY_WEIGHT * nuisances.value_range
            self.least_density = self.density(nuisances.reached).quantile(_NOVEL_SHARE).clamp(max=_MOST_LEAST_DENSITY)
        return self

    @property
    def is_idle(self) -> bool:
        return not len(self.density.sizes)

    def standing_penalty(self, scaled_states: Tensor) -> Tensor:
        return self.weight * (self.least_density / self.density(self.next_state(scaled_states))).log().relu()

    def beside_care(self, standing: Tensor, behaviour: Propensities) -> Tensor:
        is_unusual = behaviour.usualness < self.least_usualness * behaviour.usualness.amax(1, True)
        return standing.maximum(standing.masked_fill(is_unusual, torch.inf).amin(1, True))
