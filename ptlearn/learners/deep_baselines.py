"""Offline baselines that are each one loss on a network."""

from dataclasses import dataclass

from torch import Tensor, nn
from torch.nn import functional

from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import check_number
from ptlearn.learners.gradient import GradientLearner, ValueFunction
from ptlearn.learners.multi_start import baseline_actor
from ptlearn.learners.solvers.minibatches import Minibatch
from ptlearn.nn.head import LogitHead
from ptlearn.nn.q import MLPQ, QNetwork
from ptlearn.nuisance.behaviour import BehaviourModel
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.action_space import space_of_data
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.penalties import BehaviourPrior


def _at(values: Tensor, actions: Tensor) -> Tensor:
    return values.gather(1, actions[:, None])[:, 0]


def _surprise(logits: Tensor, batch: Minibatch) -> Tensor:
    """The mean of logsumexp over the available actions, less the logged action's entry."""
    return functional.cross_entropy(logits.masked_fill(~batch.available, -float("inf")), batch.actions)


@dataclass(kw_only=True)
class CQL(GradientLearner):
    """Conservative Q-learning (Kumar and others, 2020), with double Q-learning's targets and Huber's loss.

        loss = huber(r + gamma Q'(s', argmax Q(s', .)) - Q(s, a)) + alpha (logsumexp Q(s, .) - Q(s, a))

    Attributes:
        alpha: the weight of the conservative term. Like Huber's bend at 1, it is in the reward's units.
    """

    alpha: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("alpha", self.alpha, ends="[)")

    def loss(self, batch: Minibatch, q: ValueFunction, target: ValueFunction) -> dict[str, Tensor]:
        values, best = q(batch.states), q(batch.next_states).argmax(1)
        goal = batch.rewards + batch.discounts * _at(target(batch.next_states), best)
        error, conservative = functional.huber_loss(_at(values, batch.actions), goal), _surprise(values, batch)
        return {"loss": error + self.alpha * conservative, "td_loss": error, "conservative_loss": conservative}


@dataclass(kw_only=True)
class IQL(GradientLearner):
    """Implicit Q-learning (Kostrikov and others, 2021). V is an expectile of Q over the logged actions.

    The advantage-weighted policy is proportional to mu exp(beta Q), so its likeliest action is taken in closed form.

    Attributes:
        expectile: 0.5 values the logged care, and near 1 the best logged action.
        beta: the inverse temperature, for each standard deviation of the rewards.
    """

    expectile: float = 0.8
    beta: float = 3.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("expectile", self.expectile, 0, 1)
        check_number("beta", self.beta)

    def auxiliary(self, state_dim: int, n_actions: int) -> nn.Module:
        return MLPQ(state_dim, 1)

    def loss(self, batch: Minibatch, q: ValueFunction, target: ValueFunction) -> dict[str, Tensor]:
        advantage = _at(target(batch.states), batch.actions) - q.in_rewards(q.auxiliary(batch.states)[:, 0])
        of_value = ((self.expectile - (advantage < 0).to(advantage.dtype)).abs() * advantage.square()).mean()
        goal = batch.rewards + batch.discounts * q.in_rewards(q.auxiliary(batch.next_states)[:, 0]).detach()
        error = functional.mse_loss(_at(q(batch.states), batch.actions), goal)
        return {"loss": error + of_value, "td_loss": error, "value_loss": of_value}

    def _behaviour_model(self, data: Trajectories) -> BehaviourModel:
        return space_of_data(data).behaviour_model(len(data.state_names))

    def _actor(self, q: QNetwork, nuisances: Nuisances) -> Actor:
        actor = super()._actor(q, nuisances)
        actor.behaviour = nuisances.behaviour
        spread = float(nuisances.batch.rewards.std(correction=0)) or 1.0
        actor.add([BehaviourPrior(q.state_dim, q.n_actions, spread / self.beta)])
        return actor


@dataclass(kw_only=True)
class BehaviourCloning(GradientLearner):
    """A classifier of the logged actions, which sees no reward. Its `q_values` are logits, and not values."""

    _q_is_in_rewards = False

    def loss(self, batch: Minibatch, q: ValueFunction, target: ValueFunction) -> Tensor:
        return _surprise(q(batch.states), batch)

    def _actor(self, q: QNetwork, nuisances: Nuisances) -> Actor:
        return baseline_actor(q, LogitHead(), nuisances)
