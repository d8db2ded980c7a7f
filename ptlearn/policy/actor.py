"""States in the user's units to a policy: scaling, a Q-network, guards and a head."""

from collections.abc import Iterable
from typing import NamedTuple, TypeVar

import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.errors import DataError
from ptlearn.nn.chunks import in_chunks, is_symbolic
from ptlearn.nn.head import Choice
from ptlearn.nn.linear import LinearModel
from ptlearn.nn.precision import KeepsPrecision, without_autocast
from ptlearn.nn.q import QNetwork
from ptlearn.nuisance.behaviour import BehaviourModel, Propensities
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.guards.base import Guard, Situation, narrowed
from ptlearn.policy.guards.limits import Limit
from ptlearn.policy.guards.penalties import Cloning
from ptlearn.regression.scaling import Standardiser

_BARRED = -1e30  # for an action that is not on offer: no head chooses it, and unlike -inf it survives 0 * Q

Kind = TypeVar("Kind", bound=Guard)


class Appraisal(NamedTuple):
    """What an actor makes of some states. Each part is (m, actions)."""

    scores: Tensor  # what the head is given
    supported: Tensor  # whether the log holds enough of the action, in such states, to advise it
    values: Tensor  # the bare Q
    uncertainty: Tensor  # Q's posterior standard deviation
    mu: Tensor | None  # the behaviour policy's probabilities, if the actor has a model of them


class Actor(KeepsPrecision):
    """The part of a policy that a solver trains. It works in float64 around a Q of any precision.

    Its states are the user's columns, followed by `added_columns` of the models' own.
    """

    level: Tensor
    spread: Tensor

    def __init__(self, q: QNetwork, head: nn.Module, lambda_: float | nn.Module) -> None:
        super().__init__()
        self.q = q
        self.head = head
        self.lambda_ = lambda_
        self.standardise = Standardiser(q.state_dim)
        self.behaviour: BehaviourModel | None = None
        self.guards = nn.ModuleDict()  # by kind, in the order in which they act
        self.is_distilled = False  # whether Q was fitted to a teacher, which then also stands in for the behaviour
        self.added_columns = 0
        self.recalled_columns: list[int] = []  # those that a memory fills; only a fit needs to know
        # Q = level + spread * q(s), so that a network need only produce numbers near 1.
        self.register_buffer("level", torch.zeros((), dtype=torch.float64))
        self.register_buffer("spread", torch.ones((), dtype=torch.float64))

    def prepare(self, nuisances: Nuisances) -> None:
        """Take the data's scale and device."""
        batch = nuisances.batch
        self.to(batch.states.device)
        self.standardise = nuisances.scale
        self.added_columns = batch.states.shape[1] - nuisances.users_states.shape[1]
        self.recalled_columns = nuisances.recalled
        self.eval().lambda_at(torch.cat([batch.states, batch.next_states]))  # refuses a bad module at once

    def add(self, guards: Iterable[Guard]) -> None:
        self.guards.update({each.kind: each.to(self.level.device) for each in guards if not each.is_idle})

    def remove(self, kind: type[Guard]) -> None:
        for each in self.guards_of(kind):
            del self.guards[each.kind]

    def fit_guards(self, guards: Iterable[Guard], nuisances: Nuisances) -> None:
        bonus = self.largest_bonus(nuisances.batch.states)
        self.add(each.to(self.level.device).fit(nuisances, bonus) for each in guards)

    def guards_of(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.guards.values() if isinstance(each, kind)]

    @property
    def clones(self) -> bool:
        """Whether it only copies the behaviour policy."""
        return bool(self.guards_of(Cloning))

    def users_columns(self, states: Tensor) -> Tensor:
        return states[..., : states.shape[-1] - self.added_columns]

    def offered(self, states: Tensor, available: Tensor | None) -> Tensor:
        """The available actions that the limits leave, (m, actions)."""
        offered = self._everything(states) if available is None else available.expand(states.shape[0], self.q.n_actions)
        for limit in self.guards_of(Limit):
            offered = limit.restrict(states, offered)
        return offered

    def amount_bounds(self, states: Tensor, available: Tensor | None) -> Tensor:
        """The least and the most that the limits let each level amount to, (m, actions, 2)."""
        available = self._everything(states) if available is None else available
        ends = states.new_tensor([-torch.inf, torch.inf]).expand(states.shape[0], self.q.n_actions, 2)
        for limit in self.guards_of(Limit):
            ends = limit.bound(states, available, ends)
        return ends

    def supported(self, states: Tensor, survey: Tensor | None = None) -> Tensor:
        """What the guards' masks leave. Without a survey, those that need the behaviour policy are left out."""
        return self._supported(self._situation(states, survey))

    def barrier(self, states: Tensor, available: Tensor, survey: Tensor | None = None) -> Tensor:
        """To add to action values, so that a head chooses among the actions on offer alone."""
        return _BARRED * (~narrowed(available, self.supported(states, survey))).to(states.dtype)

    def lambda_at(self, states: Tensor) -> float | Tensor:
        if not isinstance(self.lambda_, nn.Module):
            return self.lambda_
        values = self.lambda_(_cast_for(self.lambda_, self.users_columns(states))).to(states.dtype).flatten()
        # A module is checked in evaluation mode only, since the check makes the host wait for a GPU.
        is_trusted = self.training or is_symbolic(states)
        if values.shape[0] != states.shape[0] or not (is_trusted or ((values > 0) & values.isfinite()).all()):
            raise DataError("A lambda module must return one finite number above 0 for each state.")
        return values

    def largest_bonus(self, states: Tensor) -> float | Tensor:
        """A bound on what the head adds to the best action's value. It adds most where all actions tie."""
        of_a_tie = float(self.head(states.new_zeros(1, self.q.n_actions), 1.0).value)
        return self.lambda_at(states) * max(of_a_tie, 0.5)

    @without_autocast()
    def action_values(self, states: Tensor) -> Tensor:
        return self._rescale(self.q(_cast_for(self.q, self.standardise(states))), states)

    def survey(self, states: Tensor) -> Tensor:
        """The costly part, which no fit changes: the sum of the standing penalties, then the behaviour's factors."""

        def survey_of(scaled: Tensor) -> Tensor:
            factors = [] if self.behaviour is None else [self.behaviour.factors(scaled)]
            care = None if self.behaviour is None else self.behaviour.propensities(*factors)
            standing = scaled.new_zeros(scaled.shape[0], self.q.n_actions)
            for guard in self.guards_of(Guard):
                if (penalty := guard.standing_penalty(scaled)) is not None:
                    standing = standing + (penalty if care is None else guard.beside_care(penalty, care))
            return torch.cat([standing[:, None], *factors], 1)

        return in_chunks(survey_of, self.standardise(states), self.q.n_actions)

    def surveyed(self, batch: Batch) -> Batch:
        return batch._replace(next_survey=self.survey(batch.next_states))

    @torch.no_grad()
    def adjust(self, batch: Batch, uncertainty: Tensor | None = None, candidates: Tensor | None = None) -> Batch:
        """The batch with what the guards add to Q at its next states. `uncertainty` is in the units of Q's output."""
        states = batch.next_states
        if uncertainty is None:
            uncertainty = self.with_uncertainty(states)[1]
        situation = self._situation(states, batch.next_survey, uncertainty)
        offered = narrowed(batch.next_available, self._supported(situation))
        barred = ~offered if candidates is None else ~(offered & candidates)
        penalties = self._penalties(situation, batch.next_survey)
        return batch._replace(next_adjustment=_BARRED * barred.to(states.dtype) - penalties)

    @without_autocast()
    def appraise(self, states: Tensor, survey: Tensor | None = None) -> Appraisal:
        survey = self.survey(states) if survey is None else survey
        values, uncertainty = self.with_uncertainty(states)
        situation = self._situation(states, survey, uncertainty)
        believed, penalties = values, self._penalties(situation, survey)
        for guard in self.guards_of(Guard):
            believed, penalties = guard.revise(believed, penalties, situation)
        mu = None if situation.behaviour is None else situation.behaviour.mu
        return Appraisal(believed - penalties, self._supported(situation), values, self.spread * uncertainty, mu)

    def propensities(self, survey: Tensor) -> Propensities | None:
        return None if self.behaviour is None else self.behaviour.propensities(survey[:, 1:])

    def _situation(self, states: Tensor, survey: Tensor | None, uncertainty: Tensor | None = None) -> Situation:
        behaviour = None if survey is None else self.propensities(survey)
        in_rewards = None if uncertainty is None else self.spread * uncertainty.to(states.dtype)
        return Situation(states, self.lambda_at(states), behaviour, in_rewards, self.head)

    def _penalties(self, situation: Situation, survey: Tensor) -> Tensor:
        penalties = survey[:, 0]
        for guard in self.guards_of(Guard):
            penalties = penalties + guard.penalty(situation)
        return penalties

    def _supported(self, situation: Situation) -> Tensor:
        supported = self._everything(situation.states)
        for guard in self.guards_of(Guard):
            if (mask := guard.mask(situation)) is not None:
                supported = narrowed(supported, mask)
        return supported

    def _everything(self, states: Tensor) -> Tensor:
        return states.new_ones(states.shape[0], self.q.n_actions, dtype=torch.bool)

    def with_uncertainty(self, states: Tensor) -> tuple[Tensor, Tensor]:
        def both(part: Tensor) -> Tensor:
            values, uncertainty = self.q.with_uncertainty(_cast_for(self.q, self.standardise(part)))
            return torch.stack([self._rescale(values, part), uncertainty.to(part.dtype)], 1)

        values, uncertainty = in_chunks(both, states, self.q.n_actions).unbind(1)
        return values, uncertainty

    def _rescale(self, values: Tensor, states: Tensor) -> Tensor:
        if values.shape != (states.shape[0], self.q.n_actions):
            raise DataError(
                f"{type(self.q).__name__}.forward must return shape (batch, n_actions) = "
                f"{(len(states), self.q.n_actions)}, not {tuple(values.shape)}."
            )
        return self.level + self.spread * values.to(states.dtype)

    def forward(self, states: Tensor, available: Tensor | None = None) -> Choice:
        appraisal = self.appraise(states)
        advisable = narrowed(self.offered(states, available), appraisal.supported)
        return self.head(appraisal.scores, self.lambda_at(states), advisable)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.q, LinearModel)


def dtype_of(module: nn.Module, otherwise: torch.dtype) -> torch.dtype:
    return next((each.dtype for each in module.parameters() if each.is_floating_point()), otherwise)


def _cast_for(module: nn.Module, states: Tensor) -> Tensor:
    return states.to(dtype_of(module, states.dtype))
