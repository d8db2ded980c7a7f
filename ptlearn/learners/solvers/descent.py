"""Minibatch gradient descent on a Q-network, whatever its loss."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.learners.run import Run, Snapshot
from ptlearn.learners.solvers.descent_settings import OPTIMISERS, SCHEDULES, DescentSettings
from ptlearn.learners.solvers.light_adam import LightAdam
from ptlearn.learners.solvers.minibatches import Minibatch, Sampler, held_out_rows
from ptlearn.nn.layers import EnsembleLinear, GatedLinear
from ptlearn.nn.q import QNetwork
from ptlearn.policy.actor import Actor, dtype_of
from ptlearn.policy.legacy.upgrade import with_training_copies

_CHECK_ROWS = 4096  # more would cost as much as the step that they check
_REWARD_SPREADS = 3  # a network's output of 1 stands for this many of the rewards' standard deviations
_LEAST_RANGE = 0.1  # or for this share of the value range, where the rewards are alike
_OF_THE_LEVEL = 0.3  # or of a typical value, where episodes end, since values then run from that to 0
_GATE_PENALTY = 2.0  # times the errors' size over root N, as the lasso's is
_LONGEST_AVERAGE = 100  # updates
_BETAS = 0.9, 0.99


class Trained(nn.Module):
    """All that the optimiser moves: Q, and any other module that its loss needs."""

    def __init__(self, q: QNetwork, other: nn.Module | None) -> None:
        super().__init__()
        self.q = q
        self.other = other


class DescentRun(Run):
    """A subclass defines `terms`. Copies of the actor's Q are trained on `device`, and it gets their moving average.

    An update neither reads from the device nor, for a float32 Q, touches float64.
    """

    level: Tensor
    spread: Tensor
    best_level: Tensor
    checks: Tensor

    def __init__(
        self, settings: DescentSettings, actor: Actor, other: nn.Module | None, batch: Batch, device: torch.device
    ) -> None:
        """`settings` are resolved."""
        assert settings.max_steps and settings.refresh
        super().__init__(actor, batch, settings.max_steps)
        self.settings, self.refresh, self.device = settings, settings.refresh, device
        self.enough = settings.steps_needed(batch)
        self.dtype = torch.float32 if device.type == "mps" else dtype_of(actor.q, torch.float32)
        self.originals = [actor.q, other]
        self.online = self.moved(Trained(actor.q, other))
        self.average = deepcopy(self.online).requires_grad_(False)
        self.target = deepcopy(self.average)
        self.best = deepcopy(actor.q)
        self.gated = [each for each in self.online.modules() if isinstance(each, GatedLinear)]
        self.trained = [each for each in self.online.parameters() if each.requires_grad]
        self.optimiser = _optimiser(settings, self.trained)
        self.decaying = _matrices(self.online)
        self.averaged = list(zip(self.average.parameters(), self.online.parameters(), strict=True))
        self.rate = settings.learning_rate

        self.rows = Minibatch.of(batch, actor, device, self.dtype)
        subjects = batch.subjects.cpu().numpy()
        held = held_out_rows(subjects, settings.held_out or 0)
        self.check_rows = self.on_device(np.flatnonzero(held)[:_CHECK_ROWS])
        self.sampler = Sampler(np.flatnonzero(~held), subjects, settings.batch_size, settings.minibatch != "rows")
        self.register_buffer("level", self.on_device(actor.level))
        self.register_buffer("spread", self.on_device(actor.spread))
        self.register_buffer("best_level", actor.level.clone())
        self.register_buffer("checks", batch.rewards.new_zeros(0))

    def moved(self, module: Any) -> Any:
        """A copy on the training device."""
        return deepcopy(module).to(dtype=self.dtype).to(self.device)

    def on_device(self, values: Tensor | np.ndarray) -> Tensor:
        tensor = torch.from_numpy(values) if isinstance(values, np.ndarray) else values.clone()
        return (tensor.to(self.dtype) if tensor.is_floating_point() else tensor).to(self.device)

    def terms(self, rows: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[Tensor, dict[str, Tensor]]]:
        """For each minibatch of `rows`, (minibatches, batch), what to minimise and the figures to log."""
        raise NotImplementedError

    def held_out_loss(self, rows: Tensor) -> Tensor:
        """Of the moving average."""
        raise NotImplementedError

    def gate_penalty(self, error_size: Tensor) -> Tensor:
        weight = self.settings.sparsity * _GATE_PENALTY / len(self.sampler.rows) ** 0.5
        return weight * error_size * sum(each.penalty() for each in self.gated)

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        with _without_subnormals():
            figures = self.updates(number, rng)
        scalars = dict(zip(figures, torch.stack(list(figures.values())).tolist(), strict=True))
        scalars["learning_rate"] = self.optimiser.param_groups[0]["lr"]
        self._publish()
        self.done.fill_(number == self.steps and number >= self.enough)
        return scalars | (self._check() if len(self.check_rows) else {})

    def updates(self, number: int, rng: np.random.Generator) -> dict[str, Tensor]:
        """One step's, with the means of their figures still on the device."""
        self.average.eval()
        self.target.eval()
        logged = defaultdict(list)
        update, end = (number - 1) * self.settings.updates, number * self.settings.updates
        while update < end:
            if update % self.refresh == 0:
                self._refresh_target()
            count = min(end - update, self.refresh - update % self.refresh)
            for objective, figures in self.terms(self.sampler.draw(count, rng), rng):
                figures["gradient_norm"] = self._descend(objective, update)
                for name, figure in figures.items():
                    logged[name].append(figure.detach())
                update += 1
        return {name: torch.stack(each).mean().to(self.dtype) for name, each in logged.items()}

    def _descend(self, objective: Tensor, update: int) -> Tensor:
        settings = self.settings
        schedule = SCHEDULES[settings.schedule] if isinstance(settings.schedule, str) else settings.schedule
        rate = self.optimiser.param_groups[0]["lr"] = self.rate * schedule(update / (self.steps * settings.updates))
        self.optimiser.zero_grad()
        objective.backward()
        norm = nn.utils.get_total_norm([each.grad for each in self.trained if each.grad is not None])
        if settings.clip:
            nn.utils.clip_grads_with_norm_(self.trained, settings.clip, norm)
        with torch.no_grad():
            for matrix in self.decaying:  # apart from the gradient, whatever the optimiser
                matrix.mul_(1 - rate * settings.weight_decay)
            self.optimiser.step()
            # The average trails by half the time between refreshes, so that each of those is nearly a whole backup.
            share = max(2 / min(max(self.refresh, 2), _LONGEST_AVERAGE), 1 / (update + 1))
            for mean, parameter in self.averaged:
                mean.lerp_(parameter, share)
        return norm

    def _refresh_target(self) -> None:
        self._copy_buffers()
        self.target.load_state_dict(self.average.state_dict())

    def _copy_buffers(self) -> None:
        for kept, current in zip(self.average.buffers(), self.online.buffers(), strict=True):
            kept.copy_(current)

    def _publish(self) -> None:
        self._copy_buffers()
        for original, mean in zip(self.originals, (self.average.q, self.average.other), strict=True):
            if original is not None and mean is not None:
                original.load_state_dict(mean.state_dict())
        self.actor.level = self.level.to(self.actor.level.device).double()

    @torch.no_grad()
    def _check(self) -> dict[str, float]:
        check = float(self.held_out_loss(self.check_rows))
        self.checks = torch.cat([self.checks, self.checks.new_tensor([check])])
        waited = len(self.checks) - 1 - int(self.checks.argmin())
        if not waited:
            self.best.load_state_dict(self.actor.q.state_dict())
            self.best_level = self.actor.level.clone()
        self.done |= bool(waited >= (self.settings.patience or self.steps))
        return {"held_out_loss": check}

    def finish(self) -> None:
        if self.settings.patience and len(self.checks):
            self.actor.q.load_state_dict(self.best.state_dict())
            self.actor.level = self.best_level

    def snapshot(self, step: int) -> Snapshot:
        states = enumerate(self.optimiser.state[each] for each in self.trained)
        moments = {f"adam.{k}.{name}": each.clone() for k, state in states for name, each in state.items()}
        return Snapshot(step, super().snapshot(step).tensors | moments)

    def resume(self, snapshot: Snapshot) -> None:
        own = {name: each for name, each in snapshot.tensors.items() if not name.startswith("adam.")}
        super().resume(Snapshot(snapshot.step, with_training_copies(self, own)))
        state = self.optimiser.state_dict()
        for key in snapshot.tensors.keys() - own.keys():
            _, index, name = key.split(".")
            state["state"].setdefault(int(index), {})[name] = snapshot.tensors[key].clone()
        self.optimiser.load_state_dict(state)


def scale_outputs(actor: Actor, batch: Batch) -> None:
    """Give the actor a level and a spread, so that its network need only produce numbers near 1."""
    steps = 1 / (1 - batch.discounts.mean())
    going_on = batch.discounts > 0
    spreads = [_REWARD_SPREADS * batch.rewards.std(correction=0), _LEAST_RANGE * batch.value_range()]
    if going_on.any() and not going_on.all():
        spreads.append(_OF_THE_LEVEL * steps * batch.rewards[going_on].mean().abs())
    actor.level, actor.spread = steps * batch.rewards.mean(), torch.stack(spreads).max() + 1e-12


def _optimiser(settings: DescentSettings, parameters: list[Tensor]) -> torch.optim.Optimizer | LightAdam:
    """With no weight decay of its own, so that Adam and AdamW are one."""
    kind = OPTIMISERS[settings.optimiser] if isinstance(settings.optimiser, str) else settings.optimiser
    if kind in (torch.optim.Adam, torch.optim.AdamW):
        return LightAdam(parameters, settings.learning_rate, _BETAS)
    return kind([{"params": parameters, "weight_decay": 0.0}], lr=settings.learning_rate)


def _matrices(module: nn.Module) -> list[Tensor]:
    """What decays: not biases, gates or the vector of a linear model."""
    layers = (each for each in module.modules() if not isinstance(each, EnsembleLinear) or each.decays)
    named = {id(each): (name, each) for layer in layers for name, each in layer.named_parameters(recurse=False)}
    return [
        each for name, each in named.values() if each.requires_grad and each.ndim > 1 and name not in ("bias", "gates")
    ]


@contextmanager
def _without_subnormals() -> Iterator[None]:
    """Weights that decay to nothing would otherwise slow a processor down severalfold."""
    was_flushing = not torch.tensor(1e-40, device="cpu") * 1
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)
