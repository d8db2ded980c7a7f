"""Greedy-GQ (Maei and others, 2010; Ertefaie and Strawderman, 2018)."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.data.limits import check_held_features, check_linear_columns, check_solved_weights
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import check_choice, check_count, check_number
from ptlearn.learners.base import Learner, Problem
from ptlearn.learners.multi_start import MultiStartRun, baseline_actor
from ptlearn.nn.bases import BASES
from ptlearn.nn.head import GreedyHead
from ptlearn.nn.linear import LinearQ
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.ridge import ridge_inverse

_ITERATIONS = 50  # for each start, in case the greedy policy cycles
_HALVINGS = 10  # a step shorter than this allows has met a kink of the maximum
_PROGRESS = 0.999  # a step must cut the loss to this share, or the search would creep along a kink
_SOLVED = 1e-12  # of the mean squared reward: a loss that is only rounding
_INTERCEPT_RIDGE = 1e-6  # keeps the system solvable where an action was never logged


@dataclass(kw_only=True)
class GreedyGQ(Learner):
    """Minimises the projected Bellman optimality error D'W^-1 D of a linear Q, and acts greedily.

    Offline, the algorithm's auxiliary weights W^-1 D are exact, so Gauss-Newton steps replace its two time scales.

    Attributes:
        basis: one copy for each action; any name that `LinearQ` takes.
        ridge: on the weights other than intercepts, and added to W.
        starts: the objective is not convex; the first start is 0.

    Here D is the mean of x(s, a) (r + gamma max Q(s', .) - Q(s, a)), and W the mean of x x'. `gamma`, `seed` and
    `device` are as for every learner.

    >>> from ptlearn.envs import Toy
    >>> GreedyGQ().fit(Toy().log(subjects=25, steps=24)).probabilities([[2.0, 0.0]]).tolist()
    [[0.0, 1.0]]
    """

    basis: str = "radial"
    ridge: float = 0.1
    starts: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("basis", self.basis, BASES)
        check_number("ridge", self.ridge)
        check_count("starts", self.starts)

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        check_linear_columns(len(data.state_names) - len(data.added))
        with torch.device("cpu"):
            q = LinearQ(len(data.state_names), len(data.action_labels), self.basis)
        check_solved_weights(len(q.weight))
        check_held_features(len(data), len(q.weight))
        actor = baseline_actor(q, GreedyHead(), nuisances)
        return Problem(actor, partial(_GreedyGQRun, self, actor, q))


class _GreedyGQRun(MultiStartRun):
    def __init__(self, settings: GreedyGQ, actor: Actor, q: LinearQ, batch: Batch) -> None:
        super().__init__(actor, batch, settings.starts)
        scale = actor.standardise
        states, next_states = scale(batch.states), scale(batch.next_states)
        q.prepare(states, batch.actions, next_states)
        self.q = q
        self.x = q.features(states, batch.actions)
        self.ahead = q.design(next_states)
        self.next_barrier = self.barrier + actor.barrier(batch.next_states, batch.next_available)
        self.ridge = settings.ridge * (q.groups().to(states.dtype) + _INTERCEPT_RIDGE)
        gram = self.x.T @ self.x
        self.gram, self.inverse = gram + self.ridge.diag(), ridge_inverse(gram, self.ridge)

    def objective(self, weight: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The projected error, N D, and the greedy policy at the next states."""
        greedy = self.actor.head(self.ahead.values(weight) + self.next_barrier, 1.0)
        errors = self.batch.rewards + self.batch.discounts * greedy.value - self.x @ weight
        moment = self.x.T @ errors - self.ridge * weight
        return moment @ self.inverse @ moment / self.batch.size, moment, greedy.probabilities

    @torch.no_grad()
    def solve(self, first: bool, rng: np.random.Generator) -> tuple[Tensor, Tensor, bool]:
        spread = 0 if first else self.batch.rewards.std(correction=0)
        weight = spread * self.x.new_tensor(rng.normal(size=len(self.ridge)))
        loss, moment, greedy = self.objective(weight)
        for _ in range(_ITERATIONS):
            jacobian = self.gram - self.x.T @ self.ahead.mix(greedy * self.batch.discounts[:, None])
            change = torch.linalg.solve(jacobian, moment)
            length = self._step_length(weight, change, loss)
            weight = weight + length * change
            loss, moment, greedy = self.objective(weight)
            if length == 0 or loss <= _SOLVED * self.batch.rewards.square().mean():
                return weight, loss, True
        return weight, loss, False

    def _step_length(self, weight: Tensor, change: Tensor, loss: Tensor) -> float:
        """The longest of 1, 1/2, 1/4, ... that lowers the loss, or 0."""
        lengths = (0.5**k for k in range(_HALVINGS))
        return next((each for each in lengths if self.objective(weight + each * change)[0] < _PROGRESS * loss), 0)

    def adopt(self, weight: Tensor) -> None:
        by_action = weight.clone().view(self.q.n_actions, -1)
        by_action[:, 0] += self.barrier
        self.q.reset_weight(by_action.flatten())
