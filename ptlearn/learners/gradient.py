"""The base of any method that is a loss on a Q-network."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError, check_choice
from ptlearn.learners.base import Learner, Problem
from ptlearn.learners.device import device_for_updates
from ptlearn.learners.multi_start import baseline_actor
from ptlearn.learners.networks import Q_NETWORKS, build_q, check_part
from ptlearn.learners.solvers.adam import Adam
from ptlearn.learners.solvers.descent import DescentRun, Trained, scale_outputs
from ptlearn.learners.solvers.minibatches import Minibatch
from ptlearn.learners.solvers.objective import prepare_q
from ptlearn.nn.head import GreedyHead
from ptlearn.nn.q import QNetwork
from ptlearn.nuisance.models import Nuisances
from ptlearn.policy.actor import Actor
from ptlearn.policy.guards.overlap import Unlogged


class ValueFunction:
    """A network as a loss sees it: standardised states (batch, state_dim) to values (batch, actions) in reward units.

    Given `batch.next_states` itself, an action that is not available there is valued no higher than the worst.
    """

    def __init__(self, trained: Trained, level: Tensor, spread: Tensor, batch: Minibatch) -> None:
        self._trained, self._level, self._spread, self._batch = trained, level, spread, batch

    def __call__(self, states: Tensor) -> Tensor:
        values = self.in_rewards(self._trained.q(states))
        if states is not self._batch.next_states:
            return values
        return torch.where(self._batch.next_available, values, values.detach().amin(1, True) - self._spread)

    def in_rewards(self, outputs: Tensor) -> Tensor:
        """Brings a network's outputs, which are near 1, to the scale of the values."""
        return self._level + self._spread * outputs

    @property
    def auxiliary(self) -> nn.Module:
        """What `GradientLearner.auxiliary` built."""
        if self._trained.other is None:
            raise DataError("This learner has no auxiliary module. Return one from its `auxiliary` method.")
        return self._trained.other


@dataclass(kw_only=True)
class GradientLearner(Learner):
    """Trains a Q-network on the `loss` that a subclass defines, and acts greedily on it.

    Attributes:
        q: a built-in's name or a class.
        solver: an `Adam`. Its settings of the kernel loss, such as `pairs` and `prior`, play no part.

    `gamma`, `seed`, `device` and `memory` are as for every learner. A policy needs none of the subclass's code to load.

    >>> from ptlearn.envs import Toy
    >>> class DQN(GradientLearner):
    ...     def loss(self, batch, q, target):
    ...         goal = batch.rewards + batch.discounts * target(batch.next_states).amax(1)
    ...         return (q(batch.states).gather(1, batch.actions[:, None])[:, 0] - goal).square().mean()
    >>> DQN(solver=Adam(max_steps=3)).fit(Toy().log(subjects=25, steps=24)).recommend([[2.0, 0.0]]).tolist()
    [1]
    """

    q: str | Callable[..., QNetwork] = "mlp"
    solver: str | Adam = "adam"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_part("q", self.q, Q_NETWORKS)
        if isinstance(self.solver, str):
            check_choice("solver", self.solver, ["auto", "adam"])
        elif not isinstance(self.solver, Adam):
            raise DataError(f"{type(self).__name__} takes solver=Adam(...), since the others solve the pT-error alone.")

    def loss(self, batch: Minibatch, q: ValueFunction, target: ValueFunction) -> Tensor | Mapping[str, Tensor]:
        """One number to minimise, or a dict that has it as "loss". The other entries are logged.

        Args:
            batch: `.states`, `.actions`, `.rewards`, `.next_states`, `.discounts` (0 where terminal), `.subjects`,
                and the masks `.available` and `.next_available`.
            q: maps states to (batch, actions).
            target: the same, for a slow copy with no gradient.
        """
        raise DataError(f"{type(self).__name__} must define loss(self, batch, q, target).")

    def auxiliary(self, state_dim: int, n_actions: int) -> nn.Module | None:
        """Any further module to train, which `loss` finds as `q.auxiliary`. It is no part of the policy."""
        return None

    def _takes_minibatches(self, data: Trajectories) -> bool:
        return True

    def _actor(self, q: QNetwork, nuisances: Nuisances) -> Actor:
        actor = baseline_actor(q, GreedyHead(), nuisances)
        scale_outputs(actor, nuisances.batch)
        return actor

    def _problem(self, data: Trajectories, nuisances: Nuisances) -> Problem:
        shape = len(data.state_names), len(data.action_labels)
        with torch.device("cpu"):
            q, auxiliary = build_q(self.q, *shape), self.auxiliary(*shape)
        actor = self._actor(q, nuisances)
        actor.fit_guards([Unlogged(*shape)], nuisances)
        prepare_q(actor, nuisances.batch, nuisances)
        return Problem(actor, partial(_LossDescent, self, actor, auxiliary))


class _LossDescent(DescentRun):
    def __init__(self, learner: GradientLearner, actor: Actor, auxiliary: nn.Module | None, batch: Batch) -> None:
        settings = learner.solver if isinstance(learner.solver, Adam) else Adam()
        device = device_for_updates(learner.device, batch.states.device)
        super().__init__(settings.resolved(batch, settings.pairs), actor, auxiliary, batch, device)
        self.learner = learner

    def terms(self, rows: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[Tensor, dict[str, Tensor]]]:
        for index in self.on_device(rows):
            figures = self._figures(self.online, self.target, index)
            scaled = figures["loss"] / self.spread**2
            if self.gated:
                figures["gate_penalty"] = self.gate_penalty(scaled.detach().abs().sqrt())
            yield scaled + figures.get("gate_penalty", 0), figures

    def held_out_loss(self, rows: Tensor) -> Tensor:
        return self._figures(self.average, self.average, rows)["loss"]

    def _figures(self, trained: Trained, slow: Trained, index: Tensor) -> dict[str, Tensor]:
        batch = self.rows.take(index)
        q, target = (ValueFunction(each, self.level, self.spread, batch) for each in (trained, slow))
        found = self.learner.loss(batch, q, target)
        figures = dict(found) if isinstance(found, Mapping) else {"loss": found}
        loss, name = figures.get("loss"), type(self.learner).__name__
        if not isinstance(loss, Tensor) or loss.numel() != 1:
            raise DataError(f'{name}.loss must return a tensor of one number, or a dict that has one as "loss".')
        if trained is self.online and not loss.requires_grad:
            raise DataError(
                f"{name}.loss does not depend on q, so there is nothing to train. `target` has no gradient."
            )
        return {key: torch.as_tensor(each, device=self.device).to(self.dtype).mean() for key, each in figures.items()}
