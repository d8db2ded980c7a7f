"""What the baselines share: several starts of a problem that is not convex, and no use of unlogged actions."""

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.learners.run import Run
from ptlearn.nn.q import QNetwork
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.support import Support

_BARRIER = 1e6  # times the largest reward: more than any two values differ by


def baseline_actor(q: QNetwork, head: nn.Module, nuisances: Nuisances) -> Actor:
    with torch.device("cpu"):
        actor = Actor(q, head, 1.0)
    actor.prepare(nuisances)
    actor.fit_guards([Support(q.state_dim, q.n_actions)], nuisances)
    return actor


class MultiStartRun(Run):
    """Each step solves from one start, and the actor keeps the solution of least loss."""

    best_loss: Tensor
    settled: Tensor

    def __init__(self, actor: Actor, batch: Batch, starts: int) -> None:
        super().__init__(actor, batch, starts)
        # The data say nothing against an action that was never logged, so it could win unpunished.
        self.barrier = -_BARRIER * (1 + batch.rewards.abs().max()) * ~batch.logged(actor.q.n_actions)
        self.register_buffer("best_loss", batch.rewards.new_tensor(torch.inf))
        self.register_buffer("settled", self.done.clone())

    def solve(self, first: bool, rng: np.random.Generator) -> tuple[Tensor, Tensor, bool]:
        """The weights that one start leads to, their loss, and whether the search settled."""
        raise NotImplementedError

    def adopt(self, weight: Tensor) -> None:
        """Give the actor these weights, with `barrier` added to each action's intercept."""
        raise NotImplementedError

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        weight, loss, settled = self.solve(number == 1, rng)
        if loss < self.best_loss:
            self.best_loss = loss
            self.settled.fill_(settled)
            self.adopt(weight)
        self.done = self.settled & (number == self.steps)
        return {"loss": float(self.best_loss)}
