"""What is logged of any fit as it goes, measured on a few of its rows."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.batch import Batch, spread_rows
from ptlearn.nn.kernel import GaussianKernel, KernelLoss
from ptlearn.policy.actor import Actor

_PROBE_ROWS = 500  # so that it costs far less than a step
_STRETCH = 50  # consecutive rows, which hold pairs within a trajectory


@torch.no_grad()
def summary(actor: Actor, batch: Batch, unit: float) -> dict[str, float]:
    sample = batch.thinned(_PROBE_ROWS)
    choice = actor(sample.states, sample.available)
    support = (choice.probabilities > 0).sum(1).double().mean()
    value = float(choice.value.mean()) * unit
    return {"support_size": float(support), "value": value, "u_statistic": float(u_statistic(actor, batch))}


def u_statistic(actor: Actor, batch: Batch) -> Tensor:
    """The paper's loss of the bare Q, in squared rewards: over pairs within a trajectory, or across if it has none."""
    starts = spread_rows(-(-batch.size // _STRETCH), _PROBE_ROWS // _STRETCH) * _STRETCH
    places = (starts[:, None] + np.arange(_STRETCH)).ravel()
    rows = batch.take(places[places < batch.size])
    ahead = actor.action_values(rows.next_states) + actor.barrier(rows.next_states, rows.next_available)
    targets = rows.rewards + rows.discounts * actor.head(ahead, actor.lambda_at(rows.next_states)).value
    errors = targets - actor.action_values(rows.states).gather(1, rows.actions[:, None])[:, 0]
    pairs = "within" if len(rows.subjects.unique()) < rows.size else "across"
    loss = KernelLoss(GaussianKernel(actor.q.state_dim**0.5), pairs)
    return loss(errors, actor.standardise(rows.states), rows.actions, rows.subjects)


@torch.no_grad()
def histograms(actor: Actor, batch: Batch, psi_at: Callable[[Tensor, Tensor], Tensor]) -> dict[str, Tensor]:
    sample = batch.thinned(_PROBE_ROWS)
    probabilities = actor(sample.states, sample.available).probabilities
    return {
        "q": actor.action_values(sample.states)[:, batch.logged(actor.q.n_actions)].flatten(),
        "psi": psi_at(sample.states, probabilities),
        "support_size": (probabilities > 0).sum(1),
    }
