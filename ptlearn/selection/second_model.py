"""Whether the data call for a second model of Q: one in which every column matters a little to every action."""

import torch
from torch import Tensor

from ptlearn.data.batch import Batch
from ptlearn.policy.actor import Actor
from ptlearn.selection.record import held_out_errors

_ROWS = 6000
_RIDGES = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_NEARLY = 1.2  # times the first fit's squared error, which flatters it, since its features were chosen on these rows


@torch.no_grad()
def a_ridge_could_rival(actor: Actor, batch: Batch) -> bool:
    """Whether a ridge regression for each action predicts the fit's own targets nearly as well, row by row left out."""
    rows = batch.thinned(_ROWS)
    targets, _, errors = held_out_errors(actor, rows)
    states = actor.standardise(rows.states)
    of_ridges = sum(_ridge_errors(states[rows.actions == a], targets[rows.actions == a]) for a in rows.actions.unique())
    if __import__("os").environ.get("DBG"):
        print(of_ridges.min() / errors.square().sum())
    return bool(torch.as_tensor(of_ridges).min() < _NEARLY * errors.square().sum())


def _ridge_errors(x: Tensor, y: Tensor) -> Tensor:
    """The sum of squared leave-one-out errors, for each ridge."""
    axes, sizes, _ = torch.linalg.svd(x - x.mean(0), full_matrices=False)
    kept = sizes**2 / (sizes**2 + x.new_tensor(_RIDGES)[:, None])
    errors = y - y.mean() - (kept * (y @ axes)) @ axes.T
    return (errors / (1 - 1 / (len(y) + 1) - kept @ axes.square().T).clamp(min=1e-3)).square().sum(1)
