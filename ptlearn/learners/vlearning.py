"""V-learning (Luckett and others, 2020)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.data.limits import check_held_features, check_linear_columns, check_solved_weights
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, Notice, check_choice, check_count, check_number
from ptlearn.learners.base import Learner, Problem
from ptlearn.learners.multi_start import MultiStartRun, baseline_actor
from ptlearn.linear.softmax_q import SoftmaxQ
from ptlearn.nn.head import LogitHead
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.ridge import ridge_solve

_BASES = {"linear": "linear", "polynomial": "polynomial", "gaussian": "radial"}
_LEAST_PROPENSITY = 0.01  # so that no one row of an estimated model outweighs a hundred others
_ITERATIONS = 100  # of L-BFGS, for each start
_START_SPREAD = 0.3  # of a random start's weights: a wider one saturates the softmax, which then has no gradient


@dataclass(kw_only=True)
class VLearning(Learner):
    """Maximises an importance-weighted estimate of the value over softmax policies that are linear in the state.

    Attributes:
        basis: of the value function: "linear", "polynomial" or "gaussian".
        propensities: "known" takes them from the data, "estimated" from a logistic regression; "auto" prefers known.
        policy_penalty: on the policy's squared weights, for standardised rewards and before division by root N.
        value_penalty: on the value function's squared weights.
        starts: of L-BFGS; the first is the uniform policy.

    A policy's value function V solves E[rho (r + gamma V(s') - V(s)) f(s)] = 0, with rho = pi(a | s) / mu(a | s) and f
    the basis. `gamma`, `seed` and `device` are as for every learner.

    >>> from ptlearn.envs import Toy
    >>> VLearning().fit(Toy().log(subjects=25, steps=24)).recommend([[2.0, 0.0]]).tolist()
    [1]
    """

    basis: str = "gaussian"
    propensities: str = "auto"
    policy_penalty: float = 1.0
    value_penalty: float = 1e-4
    starts: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("basis", self.basis, _BASES)
        check_choice("propensities", self.propensities, ["auto", "known", "estimated"])
        check_number("policy_penalty", self.policy_penalty)
        check_number("value_penalty", self.value_penalty)
        check_count("starts", self.starts)

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        if self.propensities == "known" and data.propensities is None:
            raise DataError("propensities=known, but the data hold none. Name their column as `propensity`.")
        check_linear_columns(len(data.state_names) - len(data.added))
        with torch.device("cpu"):
            q = SoftmaxQ(len(data.state_names), len(data.action_labels), _BASES[self.basis])
        check_solved_weights(len(q.value_weight))
        check_held_features(len(data), len(q.value_weight), tables=2)
        actor = baseline_actor(q, LogitHead(), nuisances)
        return Problem(actor, partial(_VLearningRun, self, actor, q, data.first_states, nuisances))


class _VLearningRun(MultiStartRun):
    def __init__(
        self,
        settings: VLearning,
        actor: Actor,
        q: SoftmaxQ,
        first_states: np.ndarray,
        nuisances: Nuisances,
        batch: Batch,
    ) -> None:
        super().__init__(actor, batch, settings.starts)
        self.learner = settings
        self.q = q
        scale = self.actor.standardise
        self.states = scale(batch.states)
        next_states = scale(batch.next_states)
        q.basis.prepare(torch.cat([self.states, next_states]))
        self.features = q.basis(self.states)
        self.differences = self.features - batch.discounts[:, None] * q.basis(next_states)
        self.at_start = q.basis(scale(batch.states.new_tensor(first_states))).mean(0)
        self.row_barrier = self.barrier + actor.barrier(batch.states, batch.available)
        self.propensities = self._propensities(nuisances)

    def _propensities(self, nuisances: Nuisances) -> Tensor:
        if nuisances.data.propensities is not None and self.learner.propensities != "estimated":
            return self.states.new_tensor(nuisances.data.propensities)
        chances = nuisances.behaviour.among(self.states, self.batch.available).gather(1, self.batch.actions[:, None])[
            :, 0
        ]
        message = (
            "The treatment probabilities were estimated by logistic regression; "
            f"{int((chances < _LEAST_PROPENSITY).sum())} were raised to {_LEAST_PROPENSITY}."
        )
        self.warnings.append(Notice("estimated_propensities", message))
        return chances.clamp(min=_LEAST_PROPENSITY)

    def value_weight(self, policy_weight: Tensor) -> Tensor:
        """The penalised root of E[rho (r + gamma V(s') - V(s)) f(s)]."""
        policy = (self.row_barrier + policy_weight[0] + self.states @ policy_weight[1:]).softmax(1)
        ratios = policy.gather(1, self.batch.actions[:, None])[:, 0] / self.propensities
        weighted = self.features.T * ratios / ratios.sum()
        system = weighted @ self.differences
        target = weighted @ self.batch.rewards
        ridge = torch.full_like(target, self.learner.value_penalty)
        ridge[0] = 0
        return ridge_solve(system.T @ system, system.T @ target, ridge)

    def solve(self, first: bool, rng: np.random.Generator) -> tuple[Tensor, Tensor, bool]:
        batch = self.batch
        start = rng.normal(0, 0 if first else _START_SPREAD, tuple(self.q.policy_weight.shape))
        weight = self.states.new_tensor(start).requires_grad_()
        unit = (batch.rewards.std(correction=0) + 1e-12) / (1 - batch.discounts.mean())
        optimiser = torch.optim.LBFGS(
            [weight], max_iter=_ITERATIONS, history_size=10, tolerance_change=1e-6, line_search_fn="strong_wolfe"
        )

        def objective() -> Tensor:
            optimiser.zero_grad()
            penalty = self.learner.policy_penalty / batch.size**0.5 * weight.square().mean(1).sum()
            loss = penalty - self.at_start @ self.value_weight(weight) / unit
            loss.backward()
            return loss.detach()

        optimiser.step(objective)
        return weight.detach(), objective(), optimiser.state[weight]["n_iter"] < _ITERATIONS

    def adopt(self, weight: Tensor) -> None:
        self.q.value_weight.data = self.value_weight(weight)
        self.q.policy_weight.data = torch.cat([weight[:1] + self.barrier, weight[1:]])
