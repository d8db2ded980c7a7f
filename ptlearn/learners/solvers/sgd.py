"""The paper's Algorithm 1, and its experience-replay variant."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from ptlearn.data.batch import Batch
from ptlearn.data.limits import MAX_ENTRIES, check_limit
from ptlearn.data.logged import rows_of
from ptlearn.errors import DataError, check_count, check_flag, check_number
from ptlearn.learners.run import Run
from ptlearn.learners.solvers.objective import Objective
from ptlearn.learners.solvers.preconditioner import Preconditioner
from ptlearn.nn.bases import unit_box
from ptlearn.nn.kernel import GaussianKernel, KernelLoss

_UPDATES_PER_STEP = 50  # the host reads from the device only once a step
_START_ROWS = 5000  # that score each start; the exact kernel costs their square
_PROBE_ROWS = 1000  # that tell whether a step blew up
_ERROR_GROWTH = 2.0  # in one step; a sound fit's errors move by a few percent
_VALUE_ROOM = 2.0  # times the most that the rewards allow: the loss has no floor, so values can also creep away
_MOST_HALVINGS = 40  # in one step, after which the fit is given up


@dataclass(frozen=True)
class SGD:
    """Stochastic gradient descent on minibatches of whole trajectories, from the best of many starts.

    If a run of 50 updates blows up, it is taken back and repeated with half the step sizes, which then stay halved.

    Attributes:
        starts, start_low, start_high: how many starting points are drawn, uniformly from that range.
        step_theta, step_omega: the first step sizes of Q and Psi; update k divides them by
            1 + decay sqrt(k) and 1 + decay k.
        kappa_e, kappa_pi, kappa_alpha: gradient scales of the error's value, policy and psi parts.
        zeta, bandwidth: of the loss within trajectories, on states scaled to [0, 1].
        batch_subjects, max_updates: trajectories in a minibatch, and the most minibatches.
        tolerance: stop once an update moves Q's weights by no more than this.
        replay: fill each trajectory of a minibatch with transitions drawn from all subjects.
        whiten: for a `LinearQ`, step as if its basis were whitened, with this ridge. None is the plain gradient.
        pooling: for a `LinearQ`, what all actions' weights have in common moves 1 + pooling times as fast.
        average: return the mean of Q's weights over this last share of the updates.
    """

    starts: int = 200
    start_low: float = -2.0
    start_high: float = 2.0
    step_theta: float = 0.05
    step_omega: float = 0.01
    decay: float = 0.005
    kappa_e: float = 1.0
    kappa_pi: float = 1.0
    kappa_alpha: float = 1.0
    zeta: float = 1.0
    bandwidth: float = 0.5
    batch_subjects: int = 5
    max_updates: int = 1000
    tolerance: float = 1e-4
    replay: bool = False
    whiten: float | None = None
    pooling: float = 0.0
    average: float = 0.0

    def __post_init__(self) -> None:
        for name in ("starts", "batch_subjects", "max_updates"):
            check_count(name, getattr(self, name))
        for name in ("step_theta", "zeta", "bandwidth"):
            check_number(name, getattr(self, name))
        for name in ("step_omega", "decay", "kappa_e", "kappa_pi", "kappa_alpha", "tolerance", "pooling"):
            check_number(name, getattr(self, name), ends="[)")
        check_number("start_low", self.start_low, -math.inf)
        check_number("start_high", self.start_high, self.start_low, ends="[)")
        check_flag("replay", self.replay)
        if self.whiten is not None:
            check_number("whiten", self.whiten)
        check_number("average", self.average, 0, 1, "[]")

    def start(self, objective: Objective, batch: Batch) -> Run:
        return _SGDRun(self, objective, objective.actor.adjust(batch))


class _SGDRun(Run):
    step_scale: Tensor
    theta_sum: Tensor
    theta_count: Tensor
    most_value: Tensor

    def __init__(self, settings: SGD, objective: Objective, batch: Batch) -> None:
        super().__init__(objective.actor, batch, math.ceil(settings.max_updates / _UPDATES_PER_STEP))
        self.settings = settings
        self.objective = objective
        self.loss = objective.loss or KernelLoss(GaussianKernel(settings.bandwidth), "within", settings.zeta)
        self.low, self.span = unit_box(torch.cat([batch.states, batch.next_states]))
        self.lengths = np.bincount(batch.subjects.cpu().numpy())
        if self.loss.pairs == "within" and self.lengths.max() < 2:
            raise DataError("Pairs within a trajectory need subjects with at least two transitions.")
        self.theta = [each for each in self.actor.q.parameters() if each.requires_grad]
        weights = sum(each.numel() for each in self.theta)
        drawn = settings.starts * max(weights, min(batch.size, _START_ROWS))
        check_limit("solver=sgd", drawn, MAX_ENTRIES, "numbers for its starts", "Lower `starts`, or use a smaller q.")
        self.omega = [each for each in objective.psi.parameters() if each.requires_grad]
        self.precondition = Preconditioner(self.actor, batch.states, settings.whiten, settings.pooling)
        self.register_buffer("step_scale", batch.rewards.new_ones(()))
        self.register_buffer("theta_sum", torch.zeros_like(parameters_to_vector(self.theta)))
        self.register_buffer("theta_count", batch.rewards.new_zeros(()))
        self.register_buffer("most_value", batch.rewards.new_zeros(()))  # set once the start is chosen

    def psi_at(self, states: Tensor, probabilities: Tensor) -> Tensor:
        return self.objective.psi_at(states, probabilities)

    def _loss(self, errors: Tensor, batch: Batch) -> Tensor:
        return self.loss(errors, (batch.states - self.low) / self.span, batch.actions, batch.subjects)

    @torch.no_grad()
    def _choose_start(self, rng: np.random.Generator) -> None:
        settings = self.settings
        batch = self.batch.take(slice(_START_ROWS))
        now = parameters_to_vector(self.theta)
        starts = torch.from_numpy(rng.uniform(settings.start_low, settings.start_high, (settings.starts, len(now))))
        errors = []
        for start in starts.to(now):
            vector_to_parameters(start, self.theta)
            errors.append(self.objective(batch))
        vector_to_parameters(starts.to(now)[self._loss(torch.stack(errors), batch).argmin()].clone(), self.theta)

    def _minibatch(self, rng: np.random.Generator) -> Batch:
        chosen = rng.choice(len(self.lengths), min(self.settings.batch_subjects, len(self.lengths)), replace=False)
        batch = self.batch.take(rows_of(self.lengths, chosen))
        if not self.settings.replay:
            return batch
        return self.batch.take(rng.choice(self.batch.size, batch.size, replace=False))._replace(subjects=batch.subjects)

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        if number == 1:
            self._choose_start(rng)
        first = (number - 1) * _UPDATES_PER_STEP + 1
        updates = range(first, min(first + _UPDATES_PER_STEP, self.settings.max_updates + 1))
        moving = [*self.theta, *self.omega, self.theta_sum, self.theta_count, self.done]
        before = [each.detach().clone() for each in moving]
        limits = self._limits()

        for _ in range(_MOST_HALVINGS):
            history = torch.stack([self._update(k, rng) for k in updates]).mean(0)
            if (self._sizes() <= limits).all():
                loss, error = history.tolist()
                return {"loss": loss, "pt_error": error, "step_scale": float(self.step_scale)}
            for tensor, earlier in zip(moving, before, strict=True):
                tensor.data.copy_(earlier)
            self.step_scale /= 2
        return {"loss": math.nan}

    def _update(self, k: int, rng: np.random.Generator) -> Tensor:
        """One pass of the loop in Algorithm 1. Returns the minibatch's loss and typical error."""
        settings = self.settings
        batch = self._minibatch(rng)
        errors = self.objective(batch, (settings.kappa_e, settings.kappa_pi, settings.kappa_alpha))
        loss = self._loss(errors, batch)
        gradients = torch.autograd.grad(loss, self.theta + self.omega, materialize_grads=True)
        theta_rate = settings.step_theta / (1 + settings.decay * math.sqrt(k))
        omega_rate = settings.step_omega / (1 + settings.decay * k)
        theta_moves = [theta_rate * self.precondition(each) for each in gradients[: len(self.theta)]]
        omega_moves = [omega_rate * each for each in gradients[len(self.theta) :]]

        with torch.no_grad():
            # The stopping rule freezes the weights on the device; the host learns of it once a step.
            for parameter, move in zip(self.theta + self.omega, theta_moves + omega_moves, strict=True):
                parameter.sub_(move * (self.step_scale * ~self.done))
            # A minibatch with no pair in it says nothing of convergence.
            self.done |= (parameters_to_vector(theta_moves).norm() <= settings.tolerance) & (loss != 0)
            if k > (1 - settings.average) * settings.max_updates:
                self.theta_sum += parameters_to_vector(self.theta)
                self.theta_count += 1
            return torch.stack([loss, errors.square().mean().sqrt()])

    @torch.no_grad()
    def _sizes(self) -> Tensor:
        """Of a typical pT-error and a typical action value."""
        probe = self.batch.thinned(_PROBE_ROWS)
        parts = self.objective(probe), self.actor.action_values(probe.states)
        return torch.stack([each.square().mean().sqrt() for each in parts])

    def _limits(self) -> Tensor:
        """The `_sizes` beyond which the next step counts as blown up. They leave room for a random start."""
        error, value = self._sizes()
        if self.most_value == 0:
            largest_reward = (self.batch.rewards.abs().max() + self.actor.lambda_at(self.batch.states)).max()
            self.most_value = _VALUE_ROOM * (largest_reward * self.batch.most_steps() + value)
        return torch.stack([_ERROR_GROWTH * error.maximum(self.batch.rewards.square().mean().sqrt()), self.most_value])

    @torch.no_grad()
    def finish(self) -> None:
        if self.theta_count > 0:
            vector_to_parameters(self.theta_sum / self.theta_count, self.theta)
