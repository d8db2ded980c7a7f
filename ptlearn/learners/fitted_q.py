"""Fitted Q-iteration with extremely randomised trees (Ernst, Geurts and Wehenkel, 2005)."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.data.limits import MAX_ENTRIES, check_limit
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import check_count
from ptlearn.learners.base import Learner, Problem
from ptlearn.learners.multi_start import baseline_actor
from ptlearn.learners.run import Run
from ptlearn.nn.head import GreedyHead
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.policy.forest_q import ForestQ
from ptlearn.policy.guards.overlap import Unlogged

_HORIZONS = 1.5  # of backups: more add little foresight, and each carries the optimism of a maximum further
_MOST_ITERATIONS = 60
_DEEPEST = 40
_MOST_LEAVES = 4096  # of a tree, which bounds the size of a policy file


@dataclass(kw_only=True)
class FittedQ(Learner):
    """Regresses r + gamma max Q(s', .) on the state and action with a forest, again and again, and acts greedily.

    Attributes:
        trees: in the forest.
        leaf: the fewest transitions in a leaf.
        iterations: by default 1.5 times the horizon, and at most 60.

    `gamma`, `seed`, `device` and `memory` are as for every learner. The trees always grow on the CPU.

    >>> from ptlearn.envs import Toy
    >>> FittedQ(iterations=3).fit(Toy().log(subjects=25, steps=24)).recommend([[2.0, 0.0]]).tolist()
    [1]
    """

    trees: int = 25
    leaf: int = 5
    iterations: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_count("trees", self.trees)
        check_count("leaf", self.leaf)
        if self.iterations is not None:
            check_count("iterations", self.iterations)

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        shape = len(data.state_names), len(data.action_labels)
        check_limit("FittedQ", len(data) * shape[1] * sum(shape), MAX_ENTRIES, "numbers to hold", "Use a network.")
        with torch.device("cpu"):
            q = ForestQ(*shape)
        actor = baseline_actor(q, GreedyHead(), nuisances)
        actor.fit_guards([Unlogged(*shape)], nuisances)
        return Problem(actor, partial(_FittedQRun, self, actor, q))


class _FittedQRun(Run):
    next_values: Tensor

    def __init__(self, learner: FittedQ, actor: Actor, q: ForestQ, batch: Batch) -> None:
        needed = math.ceil(_HORIZONS * (float(batch.most_steps()) - 1)) + 1
        super().__init__(actor, batch, learner.iterations or min(needed, _MOST_ITERATIONS))
        self.learner, self.q = learner, q
        taken = torch.eye(q.n_actions, dtype=batch.states.dtype, device=batch.states.device)[batch.actions]
        self.inputs = torch.cat([actor.standardise(batch.states), taken], 1).float().cpu().numpy()
        self.ahead = q.inputs(actor.standardise(batch.next_states).float()).flatten(0, 1).cpu().numpy()
        self.barrier = actor.barrier(batch.next_states, batch.next_available)
        start = batch.rewards.mean() / (1 - batch.discounts.mean())
        self.register_buffer("next_values", start.repeat(batch.size))

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        from sklearn.ensemble import ExtraTreesRegressor  # slow to import, and most runs never get here

        targets = self.batch.rewards + self.batch.discounts * self.next_values
        self.actor.level = targets.min()
        above = (targets - self.actor.level).cpu().numpy()
        forest = ExtraTreesRegressor(
            self.learner.trees,
            min_samples_leaf=self.learner.leaf,
            max_depth=_DEEPEST,
            max_leaf_nodes=_MOST_LEAVES,
            random_state=int(rng.integers(2**31)),
        ).fit(self.inputs, above)
        self.q.forest.adopt(forest, np.ones((1, 1)), targets.device)
        ahead = targets.new_tensor(forest.predict(self.ahead)).view_as(self.barrier)
        self.next_values = self.actor.level + (ahead + self.barrier).amax(1)
        self.done.fill_(number == self.steps)
        return {"loss": float(np.square(forest.predict(self.inputs) - above).mean())}
