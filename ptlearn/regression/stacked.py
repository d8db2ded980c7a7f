"""A ridge regression, and trees on what it leaves."""

from typing import NamedTuple

import numpy as np
import torch

from ptlearn.regression.ard import choose_prior
from ptlearn.regression.extra_trees import HalfTrees

_EVIDENCE_UPDATES = 5
_PAIRS_OF_TREES = 8
_LEAST_LEAF = 3
MOST_LEVERAGE = 0.9  # keeps a row's error finite when it is left out


class Inputs(NamedTuple):
    blocks: list[np.ndarray]  # of columns that share a prior in the ridge regression
    few: np.ndarray  # the columns that trees may split on

    def take(self, rows: np.ndarray) -> "Inputs":
        return Inputs([each[rows] for each in self.blocks], self.few[rows])


class StackedRegression:
    """The trees count as far as they predict rows that they did not see."""

    def __init__(self, inputs: Inputs, targets: np.ndarray) -> None:
        self.ends = targets.min(), targets.max()
        self.centre = np.hstack(inputs.blocks).mean(0)
        x = self._design(inputs)
        groups = np.repeat(np.arange(len(inputs.blocks) + 1), [1, *(each.shape[1] for each in inputs.blocks)])
        self.level = targets.mean()
        y = targets - self.level
        gram, moment, squares = (torch.from_numpy(np.asarray(each)) for each in (x.T @ x, x.T @ y, y @ y))
        prior = choose_prior(gram, moment, squares, len(y), torch.from_numpy(groups), _EVIDENCE_UPDATES)
        inverse = np.linalg.inv((gram + prior.ridge.diag()).numpy())
        self.weight = inverse @ moment.numpy()
        fitted = x @ self.weight
        errors = (y - fitted) / (1 - ((x @ inverse) * x).sum(1).clip(max=MOST_LEVERAGE))

        splits = np.column_stack([inputs.few, fitted / (y.std() or 1)])
        self.spread = y.std() or 1
        self.trees = HalfTrees(splits, (y - fitted) / self.spread, _PAIRS_OF_TREES, _LEAST_LEAF)
        unseen = (self.trees.predictions(splits) * ~np.array(self.trees.seen)).sum(0) / _PAIRS_OF_TREES
        self.say = np.clip(unseen @ errors / (unseen @ unseen + 1e-300), 0, self.spread)

    def _design(self, inputs: Inputs) -> np.ndarray:
        return np.column_stack([np.ones(len(inputs.few)), np.hstack(inputs.blocks) - self.centre])

    def __call__(self, inputs: Inputs) -> np.ndarray:
        fitted = self._design(inputs) @ self.weight
        if self.say:
            fitted += self.say * self.trees.predictions(np.column_stack([inputs.few, fitted / self.spread])).mean(0)
        return (self.level + fitted).clip(*self.ends)
