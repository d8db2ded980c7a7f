"""One fit in progress, and the loop that steps it."""

import math
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.batch import Batch
from ptlearn.data.horizon import horizon_of
from ptlearn.errors import DivergenceError, Notice
from ptlearn.learners.device import private_randomness
from ptlearn.learners.figures import histograms, summary
from ptlearn.learners.origin import Origin, values_raised
from ptlearn.nn.state import restore
from ptlearn.policy import Policy
from ptlearn.policy.actor import Actor
from ptlearn.policy.legacy.upgrade import upgraded_checkpoint
from ptlearn.progress import watched

_PROBE_ROWS = 500  # for figures about a typical state, which must cost far less than a step
_ORIGIN = "origin"  # in a snapshot, unless it is 0
_DIVERGED = 1000  # times the largest possible value, so that a merely poor fit is still returned


class Snapshot(NamedTuple):
    """A fit after `step` steps. Pass it to `fit` as `resume`, with the same learner and data."""

    step: int
    tensors: dict[str, Tensor]


def origin_in(snapshot: Snapshot) -> Origin:
    """A fit goes on from the origin that it began with."""
    return Origin(*snapshot.tensors[_ORIGIN].tolist()) if _ORIGIN in snapshot.tensors else Origin()


class Run(nn.Module):
    """One fit in progress. All that changes from step to step is in its parameters and buffers."""

    done: Tensor
    settings: Any = None  # a dataclass, with nothing left open
    origin = Origin()  # from which the batch's rewards and the actor's values are measured

    def __init__(self, actor: Actor, batch: Batch, steps: int) -> None:
        super().__init__()
        self.actor = actor
        self.batch = batch
        self.steps = steps
        self.device = batch.states.device  # where it trains
        self.warnings: list[Notice] = []
        self.register_buffer("done", torch.tensor(False, device=batch.rewards.device))

    def step(self, number: int, rng: np.random.Generator) -> dict[str, float]:
        """Do one round of work and return scalars, `loss` among them. Set `done` on convergence."""
        raise NotImplementedError

    def psi_at(self, states: Tensor, probabilities: Tensor) -> Tensor:
        """Psi, for a chart. A run that learns one gives its own."""
        return -self.actor.lambda_at(states) / 2 * probabilities.square().sum(1)

    def finish(self) -> None:
        """Leave the actor as it should be returned."""

    def complete(self) -> Actor:
        """Take the steps with no callbacks or checkpoints: for a fit on the side."""
        rng = np.random.default_rng(int(torch.randint(2**31, (), device="cpu")))
        for number in watched(range(1, self.steps + 1), "A further fit of Q"):
            if self.done:
                break
            self.train().step(number, rng)
        self.finish()
        _check_values(self.eval())
        return self.actor

    def snapshot(self, step: int) -> Snapshot:
        tensors = {name: tensor.clone() for name, tensor in self.state_dict().items()}
        if self.origin.reward:
            tensors[_ORIGIN] = torch.tensor(self.origin, dtype=torch.float64, device="cpu")
        return Snapshot(step, tensors)

    def resume(self, snapshot: Snapshot) -> None:
        tensors = {name: tensor for name, tensor in snapshot.tensors.items() if name != _ORIGIN}
        restore(self, upgraded_checkpoint(self, tensors))


@dataclass(frozen=True)
class Progress:
    """What a callback gets after each step. `policy` goes on changing after the call."""

    step: int
    steps: int  # the most that the fit may take
    scalars: dict[str, float]
    policy: Policy
    snapshot: Callable[[], Snapshot]
    histograms: Callable[[], dict[str, Tensor]]  # Q, Psi and the size of the support, in some logged states


Callback = Callable[[Progress], None]


def solve(run: Run, policy: Policy, seed: int, callbacks: Sequence[Callback], resume: Snapshot | None) -> None:
    """Step the run to its end. `policy` shares its actor."""
    pack(run)
    if resume:
        run.resume(resume)
    number = resume.step if resume else 0
    while number < run.steps and not run.done:
        number += 1
        with private_randomness(seed, number, run.device) as rng:
            scalars = run.train().step(number, rng)
        pack(run)
        if not math.isfinite(scalars["loss"]):
            raise _diverged(f"the loss was {scalars['loss']} at step {number}")
        _tell(callbacks, run, number, scalars, policy)
    run.finish()
    pack(policy)
    _check_values(run)


def _tell(callbacks: Sequence[Callback], run: Run, number: int, scalars: dict[str, float], policy: Policy) -> None:
    if not callbacks:
        return
    unit = horizon_of(policy.gamma).unit
    scalars = scalars | summary(run.actor, run.batch, unit)
    scalars["value"] += run.origin.value * unit
    spreads = partial(histograms, run.actor, run.batch, run.psi_at)
    snapshot: Callable[[], Snapshot] = partial(run.snapshot, number)
    if run.origin.value:  # callbacks see values in the user's units, and a snapshot must hold the solver's
        snapshot = partial(copy, snapshot())
    with values_raised(run.actor, run.origin.value):
        for callback in callbacks:
            callback(Progress(number, run.steps, scalars, policy, snapshot, spreads))


def pack(module: nn.Module) -> None:
    """Leave a module as loading it would: in evaluation mode and with contiguous tensors, so both round alike."""
    for tensor in module.eval().state_dict(keep_vars=True).values():
        tensor.data = tensor.data.contiguous()


@torch.no_grad()
def _check_values(run: Run) -> None:
    states = run.batch.thinned(_PROBE_ROWS).states
    reach = (run.batch.rewards.abs().max() + run.actor.lambda_at(states)).max() * run.batch.most_steps()
    value = float(run.actor(states).value.abs().median())
    if not value <= _DIVERGED * (1 + reach):
        raise _diverged(f"it values a typical state at {value:.3g}, where the rewards allow {float(reach):.3g}")


def _diverged(symptom: str) -> DivergenceError:
    return DivergenceError(f"The fit diverged: {symptom}. Lower the step size, or use the default q and solver.")
