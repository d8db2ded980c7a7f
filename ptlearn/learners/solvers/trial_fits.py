"""The fits on the side, by which a pT-Learning policy is chosen."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.learners.run import Run
from ptlearn.learners.solvers.newton import Newton
from ptlearn.learners.solvers.objective import Objective, prepare_q, side_objective
from ptlearn.linear.blocks import BlockQ
from ptlearn.policy.actor import Actor

_BEHAVIOUR_SOLVER = Newton(rounds=3, max_steps=12, pessimism=0, reweight=False)
_NO_BONUS = 1e-300  # as lambda: one action leaves nothing to share


class TrialFits(NamedTuple):
    objective: Objective  # not yet fitted
    start: Callable[[Objective, Batch], Run]

    def fit(self, batch: Batch) -> Actor:
        """The guards are shared, since they have seen no reward that a trial could be tuned to."""
        shared = self.objective.actor.guards, self.objective.actor.behaviour
        objective = deepcopy(self.objective, {id(each): each for each in shared})
        prepare_q(objective.actor, batch)
        run = self.start(objective, batch)
        return run.complete(run.trial_steps)

    @torch.no_grad()
    def behaviour_value(self, batch: Batch) -> Callable[[Tensor], Tensor]:
        """With the actions merged into one, the only policy is the logged one."""
        like, always = self.objective.actor, torch.ones_like(batch.available[:, :1])
        objective = side_objective(like, partial(BlockQ, like.q.state_dim, 1), _NO_BONUS)
        merged = batch._replace(actions=0 * batch.actions, available=always, next_available=always)
        prepare_q(objective.actor, merged)
        actor = _BEHAVIOUR_SOLVER.start(objective, objective.actor.surveyed(merged)).complete()
        return lambda states: actor.action_values(states)[:, 0]
