"""What Newton steps do otherwise for the long-run average."""

import torch
from torch import Tensor

from ptlearn.nn.linear import LinearModel
from ptlearn.regression.ard import Prior, unproven


def through_the_gain(q: LinearModel, gram: Tensor, ahead: Tensor) -> Tensor:
    """The part of `ahead` that moves all values alike. It cannot change the policy, so a step can take all of it."""
    constant = (q.groups() == 0).to(ahead.dtype)
    totals = gram @ constant
    return torch.outer(totals, constant @ ahead) / (constant @ totals)


def unproven_curves(q: LinearModel, gram: Tensor, moment: Tensor, prior: Prior) -> Tensor:
    """A mask of the weights to drop. Each action's own are spared, since weak effects there still decide."""
    groups = q.groups()
    shared = torch.arange(len(groups), device=groups.device) < len(groups) - q.n_actions * q.own_size()
    return unproven(gram, moment, prior, groups, shared)


def relative_uncertainty(uncertainty: Tensor, candidates: Tensor) -> Tensor:
    """Beyond the least in each state. Summed over the long run, the rest would build a wall at the edge of the log."""
    return uncertainty - uncertainty.masked_fill(~candidates, torch.inf).amin(1, True)
