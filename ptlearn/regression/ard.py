"""Automatic relevance determination: prior variances for groups of weights, by MacKay's updates of the evidence."""

from typing import NamedTuple

import torch
from torch import Tensor

from ptlearn.ridge import ridge_inverse

_LEAST_FREEDOM = 0.1  # effective weights that a group must use to be kept
_INTERCEPT_RIDGE = 1e-6  # only keeps the system solvable
_RIDGE_RANGE = (1e-4, 1e9)  # times a group's energy: beyond it the system is too ill-conditioned to factor
_PROOF = 5.0  # the log Bayes factor that a group of curves needs, since one false bend spoils the whole fit


class Prior(NamedTuple):
    kept: Tensor  # whether a weight's group explains anything
    ridge: Tensor  # noise variance over prior variance, for each weight
    noise: Tensor  # variance of the targets about the fit


def choose_prior(gram: Tensor, moment: Tensor, squares: Tensor, count: int, groups: Tensor, updates: int) -> Prior:
    """For the regression of y on X, given X'X, X'y and y'y. Group 0 is the intercept, which is not shrunk."""

    def group_sum(values: Tensor, labels: Tensor) -> Tensor:
        return values.new_zeros(int(groups.max()) + 1).index_add(0, labels, values)[labels]

    energy = group_sum(gram.diagonal(), groups) / count + 1e-9
    ridge = torch.where(groups == 0, _INTERCEPT_RIDGE, energy)
    kept = torch.ones_like(groups, dtype=torch.bool)
    for update in range(updates + 1):
        at = kept.nonzero()[:, 0]
        inverse = ridge_inverse(gram[at[:, None], at], ridge[at])
        weight = inverse @ moment[at]
        freedom = (1 - ridge[at] * inverse.diagonal()).clamp(min=0)
        residual = squares - weight @ moment[at] - ridge[at] @ weight**2
        noise = (residual / (count - freedom.sum()).clamp(min=1)).clamp(min=1e-13 * squares / count + 1e-300)
        if update < updates:
            used = group_sum(freedom, groups[at])
            size = group_sum(weight**2, groups[at])
            revised = (noise * used / (size + 1e-300)).clamp(*(end * energy[at] for end in _RIDGE_RANGE))
            ridge[at] = torch.where(groups[at] == 0, ridge[at], revised)
            kept[at] = (groups[at] == 0) | (used > _LEAST_FREEDOM)
    return Prior(kept, ridge, noise)


def unproven(gram: Tensor, moment: Tensor, prior: Prior, groups: Tensor, on_trial: Tensor) -> Tensor:
    """A mask of those `on_trial` weights, in groups of several, that the regression can do without.

    Where a policy leads to the edge of the log, a chance bend in V grows with each backup, until the edge looks like a
    summit. So the long-run average of a slow state rests on straight lines, unless the data prove a bend.
    Groups go one at a time, since one may stand in for another.
    """
    is_curve = on_trial & (torch.bincount(groups)[groups] > 1)
    kept = prior.kept.clone()
    while (is_curve & kept).any():
        factors = _log_bayes_factors(gram, moment, prior, groups, kept, groups[is_curve & kept].unique().tolist())
        weakest = min(factors, key=factors.__getitem__)
        if factors[weakest] >= _PROOF:
            break
        kept &= groups != weakest
    return is_curve & ~kept


def _log_bayes_factors(
    gram: Tensor, moment: Tensor, prior: Prior, groups: Tensor, kept: Tensor, tested: list[int]
) -> dict[int, float]:
    """For having each tested group beside the other kept ones: the prior's density at 0 over the posterior's."""
    ridge = prior.ridge[kept]
    inverse = ridge_inverse(gram[kept][:, kept], ridge)
    weight = inverse @ moment[kept]
    factors = {}
    for group in tested:
        own = groups[kept] == group
        block = inverse[own][:, own]
        distance = weight[own] @ torch.linalg.solve(block, weight[own]) / prior.noise
        factors[group] = float(distance + block.logdet() + ridge[own].log().sum()) / 2
    return factors
