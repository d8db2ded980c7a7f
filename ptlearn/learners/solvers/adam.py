"""Adam with early stopping, for any differentiable Q."""

from copy import deepcopy
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.errors import check_choice, check_count, check_number
from ptlearn.learners.run import Run, Snapshot
from ptlearn.learners.solvers.objective import Objective
from ptlearn.learners.solvers.prior import Prior
from ptlearn.nn.kernel import PAIRS, GaussianKernel, KernelLoss, LowRankKernel
from ptlearn.policy.actor import Actor

_FINE_TUNING = 0.1  # of the learning rate, for a network that starts at its prior
_PROGRESS = 0.9  # of the best check so far, for such a network to count as still improving
_CHECK_ROWS = 8192  # more would cost as much as the step that they check
_REWARD_SPREADS = 3  # a network's output of 1 stands for this many of the rewards' standard deviations
_LEAST_RANGE = 0.1  # or for this share of the value range, where the rewards are alike and only survival differs


@dataclass(frozen=True)
class Adam:
    """A step is `updates` minibatches, then a check of their mean weights on held-out subjects.

    Attributes:
        learning_rate, batch_size: of each update.
        updates, max_steps: minibatches in a step, and the most steps.
        held_out: the share of subjects kept for the check.
        patience: steps without a better check before the fit stops and returns the best weights.
        pairs, kernel, bandwidth: of the loss. `kernel` is "low_rank" or "exact"; the bandwidth is in
            standard deviations, and is multiplied by the root of the number of state columns.
        prior: a network starts as a copy of the default linear Q, and its squared distance from that Q joins
            the loss with this weight. 0 trains it from scratch, on the kernel loss alone.
    """

    learning_rate: float = 0.01
    batch_size: int = 1024
    updates: int = 50
    max_steps: int = 50
    patience: int = 5
    held_out: float = 0.15
    pairs: str = "all"
    kernel: str = "low_rank"
    bandwidth: float = 1.0
    prior: float = 1.0

    def __post_init__(self) -> None:
        check_number("learning_rate", self.learning_rate)
        check_number("bandwidth", self.bandwidth)
        check_number("prior", self.prior, ends="[)")
        check_number("held_out", self.held_out, 0, 1)
        check_choice("pairs", self.pairs, PAIRS)
        check_choice("kernel", self.kernel, ["low_rank", "exact"])
        for name in ("batch_size", "updates", "max_steps", "patience"):
            check_count(name, getattr(self, name))

    def start(self, objective: Objective, batch: Batch) -> Run:
        return _AdamRun(self, objective, objective.actor.adjust(batch))


class _AdamRun(Run):
    checks: Tensor

    def __init__(self, settings: Adam, objective: Objective, batch: Batch) -> None:
        super().__init__(objective.actor, batch, settings.max_steps)
        self.settings = settings
        self.objective = objective
        self.loss = objective.loss or _default_loss(settings, batch.states.shape[1]).to(batch.states.device)
        _scale_outputs(self.actor, batch)

        self.prior = Prior(objective, batch) if settings.prior and not self.actor.is_linear else None
        if self.prior:
            self.trial_steps = 1

        held = _held_out_rows(batch, settings.held_out)
        self.train_rows = np.flatnonzero(~held | held.all())
        self.check = batch.take(np.flatnonzero(held)).thinned(_CHECK_ROWS)

        trained = [*self.actor.q.parameters(), *objective.psi.parameters()]
        self.optimiser = torch.optim.Adam(
            trained, settings.learning_rate * (_FINE_TUNING if self.prior else 1), fused=True
        )
        self.best = deepcopy(self.actor.q)
        self.register_buffer("checks", batch.rewards.new_zeros(0))

    def _evaluate(self, batch: Batch) -> tuple[Tensor, Tensor]:
        errors = self.objective(batch) / self.actor.spread
        states = self.actor.standardise(batch.states).float()  # the kernel needs no more precision
        return self.loss(errors.float(), states, batch.actions, batch.subjects), errors.detach()

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        settings = self.settings
        parameters = list(self.actor.q.parameters())
        if self.prior and number == 1:
            self.prior.imitate(settings.learning_rate, rng)
        means = [torch.zeros_like(each) for each in parameters]
        for _ in range(settings.updates):
            rows = rng.choice(self.train_rows, min(settings.batch_size, len(self.train_rows)), replace=False)
            loss, errors = self._evaluate(self.batch.take(rows))
            self.optimiser.zero_grad()
            (loss + settings.prior * self.prior.distance(rng) if self.prior else loss).backward()
            self.optimiser.step()
            for mean, parameter in zip(means, parameters, strict=True):
                mean.add_(parameter.detach(), alpha=1 / settings.updates)
        with torch.no_grad():
            for mean, parameter in zip(means, parameters, strict=True):
                parameter.copy_(mean if parameter.requires_grad else parameter)
            # Without its diagonal the loss can be negative, which is no better than 0.
            check = self.eval()._evaluate(self.check)[0].abs()
        self.checks = torch.cat([self.checks, check[None]])
        waited = number - 1 - self.checks.argmin()
        if waited == 0:
            self.best.load_state_dict(self.actor.q.state_dict())
        self.done = (waited >= settings.patience) | self._stalled()
        size = errors.square().mean().sqrt() * self.actor.spread
        return {"loss": loss.item(), "held_out_loss": float(check), "pt_error": float(size)}

    def _stalled(self) -> Tensor | bool:
        earlier = self.checks[: -self.settings.patience]
        return bool(self.prior and len(earlier)) and self.checks.min() > _PROGRESS * earlier.min()

    def finish(self) -> None:
        self.actor.q.load_state_dict(self.best.state_dict())

    def snapshot(self, step: int) -> Snapshot:
        moments = self.optimiser.state_dict()["state"]
        flat = {f"adam.{k}.{name}": tensor.clone() for k in moments for name, tensor in moments[k].items()}
        return Snapshot(step, super().snapshot(step).tensors | flat)

    def resume(self, snapshot: Snapshot) -> None:
        state = self.optimiser.state_dict()
        own = dict(snapshot.tensors)
        for key in [key for key in own if key.startswith("adam.")]:
            _, index, name = key.split(".")
            state["state"].setdefault(int(index), {})[name] = own.pop(key).clone()
        super().resume(Snapshot(snapshot.step, own))
        self.optimiser.load_state_dict(state)


def _default_loss(settings: Adam, state_dim: int) -> KernelLoss:
    width = settings.bandwidth * state_dim**0.5
    kernel = LowRankKernel(state_dim, width) if settings.kernel == "low_rank" else GaussianKernel(width)
    return KernelLoss(kernel, settings.pairs)


def _scale_outputs(actor: Actor, batch: Batch) -> None:
    actor.level = batch.rewards.mean() / (1 - batch.discounts.mean())
    through_rewards = _REWARD_SPREADS * batch.rewards.std(correction=0)
    actor.spread = torch.maximum(through_rewards, _LEAST_RANGE * batch.value_range()) + 1e-12


def _held_out_rows(batch: Batch, share: float) -> np.ndarray:
    """A mask of whole subjects' rows or, where there is one subject, of single rows."""
    subjects = batch.subjects.cpu().numpy()
    units = subjects if subjects[-1] else np.arange(batch.size)
    shuffled = torch.randperm(units[-1] + 1, device="cpu").numpy()
    fewest = np.isin(shuffled, units).argmax() + 1  # a trial's batch has gaps in its subjects' numbers
    return np.isin(units, shuffled[: max(fewest, round(share * len(shuffled)))])
