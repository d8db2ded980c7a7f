"""Gradient descent on the kernel loss of the pT-error."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import softplus

from ptlearn.data.batch import Batch
from ptlearn.errors import DataError
from ptlearn.learners.solvers.descent import DescentRun, Trained, scale_outputs
from ptlearn.learners.solvers.descent_settings import DescentSettings
from ptlearn.learners.solvers.minibatches import Minibatch, folds_of_rows
from ptlearn.learners.solvers.objective import Objective
from ptlearn.learners.solvers.prior import Prior
from ptlearn.nn.ensemble import EnsembleQ
from ptlearn.nn.kernel import GaussianKernel, Kernel, KernelLoss, LowRankKernel, MixtureKernel
from ptlearn.nn.pt_error import ExactPsi
from ptlearn.nn.q import QNetwork

_BARRED = -1e30
_FOLDS = 8  # of the subjects; each member of an ensemble leaves one out
_BANDWIDTHS, _SHARES = (0.1, 0.4, 1.5), (0.76, 0.19, 0.05)
_FINE_TUNING = 0.1  # of the learning rate, for a network that starts at its prior
_CHUNK_PAIRS = 4096  # of a state and an action, so that a network's activations stay in the cache
_LEVEL_STEP = 0.5  # of the way to the level at which the errors would have mean 0
_LEVEL_DISCOUNT = 0.98  # on the discount in that step, which bounds it for a gamma near 1
_NOISE_MEMORY = 0.05  # the weight of one minibatch in the running size of the errors


class KernelDescent(DescentRun):
    """Errors are in units of `spread`, and have a row for each member of Q."""

    noise: Tensor  # their mean square: for an ensemble, on the rows that a member leaves out
    mean_error: Tensor

    def __init__(self, settings: DescentSettings, objective: Objective, batch: Batch) -> None:
        actor, loss = objective.actor, objective.loss
        settings = settings.resolved(batch, getattr(loss, "pairs", settings.pairs), not isinstance(actor.q, EnsembleQ))
        if settings.pairs == "within" and len(batch.subjects.unique()) == batch.size:
            raise DataError("Pairs within a trajectory need subjects with at least two transitions.")
        scale_outputs(actor, batch)
        super().__init__(settings, actor, objective.psi, batch, objective.device or batch.states.device)
        self.objective = objective
        self.head = self.moved(actor.head)
        self.loss = self.moved(loss or KernelLoss(_kernel(settings, actor.q.state_dim), settings.pairs))
        sample = self.rows.take(self.on_device(self.sampler.draw(1, np.random.default_rng(0))[0]))
        for kernel in (each for each in self.loss.modules() if isinstance(each, Kernel)):
            kernel.calibrate(sample.states, sample.actions)

        certain = batch.rewards.new_zeros(1, 1)
        self.guarding = self.on_device(actor.adjust(batch, certain).next_adjustment)
        self.lambdas, self.next_lambdas = (
            self.on_device(actor.lambda_at(each) * torch.ones_like(batch.rewards))
            for each in (batch.states, batch.next_states)
        )
        self.bounds = [float(each) for each in batch.value_bounds(actor.largest_bonus(batch.next_states))]
        self.mean_discount = float(batch.discounts.mean())
        with torch.no_grad():
            actor.action_values(batch.states[:2])  # refuses a Q of the wrong shape, with the cause
            members = len(_of_members(self.average.eval().q, sample.states, sample.actions[:, None])[0])
        folds = folds_of_rows(batch.subjects.cpu().numpy(), _FOLDS)
        left_out = (folds == np.arange(members)[:, None] % _FOLDS) & (members > 1) & folds.any()
        self.learns_from = self.on_device(1.0 * ~left_out)
        self.judged_on = self.on_device(1.0 * (left_out if left_out.any() else ~left_out))
        self.register_buffer("noise", self.on_device(batch.rewards.var(correction=0) / actor.spread**2))
        self.register_buffer("mean_error", self.noise.new_zeros(()))

        self.prior = Prior(objective, batch, self.on_device) if settings.prior and not actor.is_linear else None
        if self.prior:
            self.rate = _FINE_TUNING * self.rate

    def psi_at(self, states: Tensor, probabilities: Tensor) -> Tensor:
        return self.objective.psi_at(states, probabilities)

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        if self.prior and number == 1:
            self.prior.imitate(self.online.q, self.settings.learning_rate, rng)
            self.average.load_state_dict(self.online.state_dict())
        scalars = super().step(number, rng)
        return scalars | {"held_out_loss": scalars.get("held_out_loss", float(self.noise))}

    def terms(self, rows: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[Tensor, dict[str, Tensor]]]:
        self._settle_level()
        distinct, places = np.unique(rows, return_inverse=True)
        with torch.no_grad():
            targets, policies = self._targets(self.target, self.on_device(distinct))
        means = []
        for index, place in zip(self.on_device(rows), self.on_device(places.reshape(rows.shape)), strict=True):
            batch = self.rows.take(index)
            values, of_activations = _of_members(self.online.q, batch.states, self._with_rival(batch))
            goals = self._targets_with_gradient(index) if self.settings.target_gradient else targets[place]
            errors = goals - values[..., 0]
            if policies is not None:
                errors = errors + self._psi_gap(self.online, batch.states, policies[place], self.lambdas[index])
            means.append(errors.detach().mean())
            self.mean_error = torch.stack(means).mean() if len(means) == len(rows) else self.mean_error
            yield self._objective(errors, self._penalties(values, of_activations, rng), batch, index)

    def _objective(
        self, errors: Tensor, penalties: dict[str, Tensor], batch: Minibatch, index: Tensor
    ) -> tuple[Tensor, dict[str, Tensor]]:
        judged, squares = self.judged_on[:, index], errors.detach().square()
        self.noise.lerp_((squares * judged).sum() / judged.sum().clamp(min=1), _NOISE_MEMORY)
        own = errors * self.learns_from[:, index]
        free = own.detach().requires_grad_()
        loss = self._kernel_loss(free, batch)
        (slopes,) = torch.autograd.grad(loss, free)
        # The penalties are sized for a mean square. They follow the loss's steepness, so that any kernel suits them.
        steepness = slopes.norm() * free.numel() / (2 * free.detach().norm() + 1e-30)
        figures = {"loss": loss, "pt_error": squares.mean().sqrt() * self.spread, **penalties}
        return (own * slopes).sum() + steepness * sum(penalties.values()), figures

    def _penalties(self, values: Tensor, of_activations: Tensor | None, rng: np.random.Generator) -> dict[str, Tensor]:
        size = self.noise.sqrt()
        penalties = {"gate_penalty": self.gate_penalty(size)} if self.gated else {}
        if of_activations is not None:
            penalties["activation_penalty"] = self.settings.sparsity / len(self.sampler.rows) * of_activations
        if values.shape[2] > 1:
            lead = (values[..., 1] - values[..., 0]) / (size + 1e-12)
            penalties["conservative_penalty"] = self.settings.conservatism * size**2 * softplus(lead).mean()
        if self.prior:
            penalties["prior_penalty"] = self.settings.prior * self.prior.distance(self.online.q, rng)
        return penalties

    def _kernel_loss(self, errors: Tensor, batch: Minibatch) -> Tensor:
        """A user's own class need only take one member's errors at a time."""
        where = batch.states, batch.actions, batch.subjects
        if type(self.loss) is KernelLoss and type(self.loss.kernel).pair_sum is Kernel.pair_sum:
            return self.loss(errors, *where).mean()
        return torch.stack([self.loss(each, *where) for each in errors]).mean()

    def _with_rival(self, batch: Minibatch) -> Tensor:
        """The logged action and, for the conservative penalty, an available one at random, (batch, 1 or 2)."""
        if not self.settings.conservatism:
            return batch.actions[:, None]
        draws = torch.rand(batch.available.shape, dtype=self.dtype, device=self.device) + batch.available
        return torch.stack([batch.actions, draws.argmax(1)], 1)

    def _settle_level(self) -> None:
        """An error that is common to all states would take a whole horizon of backups to wear off."""
        self.level += (
            _LEVEL_STEP
            * self.spread
            * self.mean_error
            * self.mean_discount
            / (1 - _LEVEL_DISCOUNT * self.mean_discount)
        )

    def _targets(self, source: Trained, index: Tensor) -> tuple[Tensor, Tensor | None]:
        """r + gamma V(s'), as the network should give it; and pi(s), if Psi is learned."""
        parts = index.split(max(_CHUNK_PAIRS // self.actor.q.n_actions, self.settings.batch_size))
        targets = torch.cat([self._backup(part, self._cautious(source.q, part)) for part in parts])
        if type(self.objective.psi) is ExactPsi:
            return targets, None
        return targets, torch.cat([self._policy(source.q, part) for part in parts])

    def _targets_with_gradient(self, index: Tensor) -> Tensor:
        q, states = self.online.q, self.rows.next_states[index]
        members = q.of_members(states) if isinstance(q, EnsembleQ) else q(states)[None]
        return torch.stack([self._backup(index, each) for each in members])

    def _cautious(self, q: QNetwork, index: Tensor) -> Tensor:
        if not self.mean_discount:
            return self.level.new_zeros(len(index), q.n_actions)
        values, uncertainty = q.with_uncertainty(self.rows.next_states[index])
        return values - uncertainty

    def _backup(self, index: Tensor, next_outputs: Tensor) -> Tensor:
        scores, discounts = self.level + self.spread * next_outputs + self.guarding[index], self.rows.discounts[index]
        value = self.objective.without_bonus(self.head(scores, self.next_lambdas[index]), scores, discounts)
        return (self.rows.rewards[index] + discounts * value.clamp(*self.bounds) - self.level) / self.spread

    def _policy(self, q: QNetwork, index: Tensor) -> Tensor:
        values = self.level + self.spread * q(self.rows.states[index])
        return self.head(values.masked_fill(~self.rows.available[index], _BARRED), self.lambdas[index]).probabilities

    def _psi_gap(self, source: Trained, states: Tensor, policy: Tensor, lambdas: Tensor) -> Tensor:
        """All that parts the pT-error from r + gamma V(s') - Q(s, a), whatever the head."""
        assert source.other is not None
        return (-lambdas / 2 * policy.square().sum(1) - source.other(states, policy, lambdas)) / self.spread

    def held_out_loss(self, rows: Tensor) -> Tensor:
        batch = self.rows.take(rows)
        targets, policies = self._targets(self.average, rows)
        errors = targets - self.average.q(batch.states).gather(1, batch.actions[:, None])[:, 0]
        if policies is not None:
            errors = errors + self._psi_gap(self.average, batch.states, policies, self.lambdas[rows])
        # Without its diagonal the loss can be negative, which is no better than 0.
        return self._kernel_loss(errors[None], batch).abs()


def _of_members(q: QNetwork, states: Tensor, actions: Tensor) -> tuple[Tensor, Tensor | None]:
    return q.for_training(states, actions) if isinstance(q, EnsembleQ) else (q(states).gather(1, actions)[None], None)


def _kernel(settings: DescentSettings, state_dim: int) -> Kernel:
    width = settings.bandwidth * state_dim**0.5
    if settings.kernel == "mixture":
        return MixtureKernel([width * each for each in _BANDWIDTHS], _SHARES)
    return LowRankKernel(state_dim, width) if settings.kernel == "low_rank" else GaussianKernel(width)
