"""Growing oblivious trees on a regression's residuals: features for thresholds, codes and interactions with no slope.

An oblivious tree makes the same cut in every branch. Its cells get one weight each, or one for each action.
The tree libraries do not serve here: they look one cut ahead, and cannot ask what a cut does to each action's effect.
"""

from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ptlearn.regression.cuts import Binned, Condition, Cut, ObliviousTree
from ptlearn.regression.pairs import Pairs
from ptlearn.regression.tree_search import Search, best_evidence

_MOST_WEIGHTS = 500  # of all trees, since a fit's cost grows with their square
_SECOND_PRICE = 0.5  # of a shared tree's price, to give its cells a weight for each action too
_MARGIN = 3.0  # of log evidence beyond a tree's price, so that noise alone seldom adds one


class Grown(NamedTuple):
    cells: list[list[Condition]]
    by_action: bool


class Regression:
    """Bayesian least squares on some features or none, to which blocks of indicators can be added."""

    def __init__(
        self, targets: Tensor, weights: Tensor, features: Pairs | None = None, ridge: Tensor | None = None
    ) -> None:
        self.x = features
        self.weights = weights
        self.targets = targets
        self.system = targets.new_zeros(0, 0)
        self.moments = [targets.new_zeros(0)]
        if features is not None and ridge is not None:
            self.system = features.gram(weights) + ridge.diag()
            self.moments = [features.against(weights * targets)]
        self.blocks: list[tuple[Tensor, int]] = []
        self._solve()

    def _solve(self) -> None:
        self.factor = torch.linalg.cholesky(self.system)
        solution = torch.cholesky_solve(torch.cat(self.moments)[:, None], self.factor)[:, 0]
        of_features, *of_blocks = solution.split(list(map(len, self.moments)))
        residuals = self.targets if self.x is None else self.targets - self.x.values(of_features).sum(1)
        for part, (groups, _) in zip(of_blocks, self.blocks, strict=True):
            residuals = residuals - part[groups]
        squares = (self.weights @ (residuals * self.targets)).clamp(min=1e-9 * self.weights @ self.targets**2 + 1e-300)
        self.sums = (self.weights * residuals / (squares / len(residuals)).sqrt()).cpu().numpy()

    def _products(self, groups: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """Z'WX and the diagonal of Z'WZ, for the indicators Z of the groups."""
        parts = [self.weights.new_zeros(count, 0) if self.x is None else self.x.group_sums(groups, count, self.weights)]
        parts += [
            torch.bincount(groups * n + other, self.weights, count * n).view(count, n) for other, n in self.blocks
        ]
        return torch.cat(parts, 1), torch.bincount(groups, self.weights, count)

    def evidence(self, groups: np.ndarray, count: int) -> tuple[float, float]:
        """How much the log evidence would rise, and at what prior variance, in units of the noise's."""
        cross, sizes = self._products(torch.from_numpy(groups).to(self.weights.device), count)
        whitened = torch.linalg.solve_triangular(self.factor, cross.T, upper=False)
        spectrum, axes = torch.linalg.eigh((sizes.diag() - whitened.T @ whitened).cpu())
        # A cell is credited with less where its own rows are noisier than the rest.
        noisiness = (np.bincount(groups, self.sums**2, count) + 1) / (sizes.cpu().numpy() + 1)
        sums = np.bincount(groups, self.sums, count) / np.sqrt(noisiness.clip(min=1))
        return best_evidence(sums @ axes.numpy(), spectrum.relu().numpy())

    def add(self, groups: np.ndarray, count: int, variance: float) -> None:
        block = torch.from_numpy(groups).to(self.weights.device)
        cross, sizes = self._products(block, count)
        top = torch.cat([self.system, cross.T], 1)
        self.system = torch.cat([top, torch.cat([cross, (sizes + 1 / variance).diag()], 1)])
        self.moments.append(torch.bincount(block, self.weights * self.targets, count))
        self.blocks.append((block, count))
        self._solve()


def grow_trees(
    binned: Binned, actions: Tensor, n_actions: int, regression: Regression, most_by_action: int, most_shared: int
) -> list[Grown]:
    """The trees that add evidence to the regression, the best first."""
    added: list[tuple[ObliviousTree, bool]] = []
    most_by_action *= n_actions > 1
    while sum(count for _, count in regression.blocks) < _MOST_WEIGHTS:
        search = Search(binned, actions.cpu().numpy(), n_actions, regression.sums, regression.weights.cpu().numpy())
        n_by_action = sum(by_action for _, by_action in added)
        kinds = [False] * (len(added) - n_by_action < most_shared) + [True] * (n_by_action < most_by_action)
        worth = _appraise(search, regression, kinds, added)
        if not worth or max(worth.values()) < _MARGIN:
            break
        tree, by_action = max(worth, key=worth.__getitem__)
        for kind in sorted({False, by_action}):  # what the actions have in common goes first
            gain, variance = regression.evidence(*search.groups(tree, kind))
            if (kind == by_action or gain > _MARGIN) and (tree, kind) not in added:
                regression.add(*search.groups(tree, kind), variance)
                added.append((tree, kind))
    return [Grown(binned.filled_cells(tree), by_action) for tree, by_action in added]


def _appraise(
    search: Search, regression: Regression, kinds: list[bool], added: list[tuple[ObliviousTree, bool]]
) -> dict[tuple[ObliviousTree, bool], float]:
    """Each candidate's log evidence less its price."""

    @cache
    def evidence(tree: ObliviousTree, by_action: bool) -> float:
        return regression.evidence(*search.groups(tree, by_action))[0]

    worth = {}
    for by_action in kinds:
        for tree in search.proposals(by_action):
            # A tree that only patches the state's value must not pass for an effect of the actions.
            patch = max(evidence(tree, False), 0) if by_action else 0
            worth[tree, by_action] = evidence(tree, by_action) - patch - search.binned.price(tree)
    if True in kinds:
        for tree in (tree for tree, _ in added if (tree, True) not in added):
            if search.gain(tree, True) > -np.inf:
                worth[tree, True] = evidence(tree, True) - _SECOND_PRICE * search.binned.price(tree)
    # Two cuts of a column with few values suggest a code, whose other values may matter too little to show alone.
    cut = Counter(each.column for tree, _ in added for each in tree if each.low is not None)
    for column in (column for column, times in cut.items() if times > 1 and search.binned.may_be_code(column)):
        for by_action in {False, True in kinds}:
            if search.gain((Cut(column),), by_action) > -np.inf:
                worth[(Cut(column),), by_action] = evidence((Cut(column),), by_action) + _MARGIN - 1
    return {candidate: value for candidate, value in worth.items() if candidate not in added}
