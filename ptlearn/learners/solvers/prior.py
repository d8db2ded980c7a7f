"""The default linear fit as a prior for a network."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.data.limits import check_linear_columns
from ptlearn.learners.solvers.newton import Newton
from ptlearn.learners.solvers.objective import Objective, prepare_q, side_objective
from ptlearn.nn.ensemble import EnsembleQ
from ptlearn.nn.q import QNetwork
from ptlearn.policy.actor import Actor

_MOST_STATES = 50_000
_BATCH = 256
_UPDATES = (700, 2000)  # of imitation, at the least and the most
_STATES_PER_UPDATE = 15  # a larger log has finer detail to copy
_RATE = 2  # times Adam's own, since these targets hold no noise
_SHARPNESS = 3  # how fast an action's weight falls, by the typical distance from the best
_VALUE_WEIGHT = 0.1  # of the state's value beside the differences between actions, which are what decides
_FAR_WEIGHT = 0.1  # of an action far behind the best, beside one of the candidates


class Prior:
    """The linear fit's cautious action values at the logged states."""

    def __init__(self, objective: Objective, batch: Batch, on_device: Callable[[Tensor], Tensor]) -> None:
        actor = objective.actor
        sample = batch.thinned(_MOST_STATES)
        is_first = sample.subjects.diff(prepend=sample.subjects[:1] - 1) > 0
        states = torch.cat([sample.states[is_first], sample.next_states])
        linear = _linear_fit(objective, batch)
        with torch.no_grad():
            values, uncertainty = linear.with_uncertainty(states)
        self.states = on_device(actor.standardise(states))
        self.values = on_device((values - uncertainty - actor.level) / actor.spread)
        behind = self.values.amax(1, True) - self.values
        weights = _FAR_WEIGHT + (-behind / (behind.mean(1).median() + 1e-12) * _SHARPNESS).exp()
        self.weights = weights / weights.sum(1, True)

    def distance(self, q: QNetwork, rng: np.random.Generator) -> Tensor:
        """How far the network is from the prior, on a minibatch."""
        rows = torch.from_numpy(rng.integers(len(self.states), size=_BATCH)).to(self.states.device, non_blocking=True)
        outputs = q.of_members(self.states[rows]) if isinstance(q, EnsembleQ) else q(self.states[rows])
        gaps, weights = outputs - self.values[rows], self.weights[rows]
        common = (weights * gaps).sum(-1, True)
        return ((weights * (gaps - common).square()).sum(-1, True) + _VALUE_WEIGHT * common.square()).mean()

    def imitate(self, q: QNetwork, learning_rate: float, rng: np.random.Generator) -> None:
        """Bring the network to the prior, as its starting point."""
        optimiser = torch.optim.Adam(q.parameters(), learning_rate, betas=(0.9, 0.99), fused=True)
        updates = int(np.clip(len(self.states) // _STATES_PER_UPDATE, *_UPDATES))
        for update in range(updates):
            optimiser.param_groups[0]["lr"] = _RATE * learning_rate * min(1, 2 * (1 - update / updates))
            optimiser.zero_grad()
            self.distance(q, rng).backward()
            optimiser.step()


def _linear_fit(objective: Objective, batch: Batch) -> Actor:
    actor = objective.actor
    check_linear_columns(actor.q.state_dim - actor.added_columns)
    linear = side_objective(actor, objective.default_q, actor.lambda_)
    linear.actor.behaviour, linear.actor.guards = actor.behaviour, actor.guards
    prepare_q(linear.actor, batch)
    return Newton().start(linear, batch).complete()
