"""Proposing trees from histograms of the residuals, which is cheap and ignores what other features could explain."""

from collections.abc import Iterator

import numpy as np

from ptlearn.regression.cuts import MOST_CUTS, Binned, ObliviousTree

_MOST_CELL_WEIGHTS = 200  # of one tree, over its cells and actions
_LENIENCE = 0.5  # of a tree's price: histograms understate what smooth features have half explained
_VARIANCES = np.geomspace(1e-3, 1e2, 16)  # of a cell's weight, over that of the noise


class Search:
    """For residuals in units of their noise. `sums` are residuals times weights."""

    def __init__(
        self, binned: Binned, actions: np.ndarray, n_actions: int, sums: np.ndarray, weights: np.ndarray
    ) -> None:
        self.binned = binned
        self.actions = actions
        self.n_actions = n_actions
        self.sums = sums
        self.weights = (weights + sums**2) / 2  # so that one wild row cannot make a cell look significant

    def groups(self, tree: ObliviousTree, by_action: bool) -> tuple[np.ndarray, int]:
        """For each row, which of the tree's weights it meets; and their number."""
        cells, count = self.binned.cells(tree)
        return (cells * self.n_actions + self.actions, count * self.n_actions) if by_action else (cells, count)

    def proposals(self, by_action: bool) -> list[ObliviousTree]:
        if not self.binned.columns:
            return []
        rows = self._rows((), by_action)
        seeds = [*((cut,) for cut in self.binned.next_cuts(*rows)), *self.binned.best_pairs(*rows)]
        trees = (tree for seed in seeds for tree in self._extensions(self._polished(seed, by_action), by_action))
        return list(dict.fromkeys(trees))

    def gain(self, tree: ObliviousTree, by_action: bool) -> float:
        """The tree's log evidence, as if there were no other features."""
        groups, count = self.groups(tree, by_action)
        if count > _MOST_CELL_WEIGHTS:
            return -np.inf
        return best_evidence(np.bincount(groups, self.sums), np.bincount(groups, self.weights))[0]

    def _rows(self, tree: ObliviousTree, by_action: bool) -> tuple[np.ndarray, int, np.ndarray, np.ndarray]:
        return *self.groups(tree, by_action), self.sums, self.weights

    def _extensions(self, tree: ObliviousTree, by_action: bool) -> Iterator[ObliviousTree]:
        """The tree, and what each further cut makes of it, for as long as they look promising."""
        best = 0.0
        while (promise := self._promise(tree, by_action)) > best:
            yield tree
            best = promise
            if len(tree) == MOST_CUTS:
                return
            longer = [(*tree, cut) for cut in self.binned.next_cuts(*self._rows(tree, by_action))]
            tree = self._polished(max(longer, key=lambda each: self._promise(each, by_action)), by_action)

    def _polished(self, tree: ObliviousTree, by_action: bool) -> ObliviousTree:
        cuts = list(tree)
        for k, cut in enumerate(tree):
            cuts[k] = self.binned.moved(cut, *self._rows((*cuts[:k], *cuts[k + 1 :]), by_action))
        return tuple(sorted(cuts, key=repr))

    def _promise(self, tree: ObliviousTree, by_action: bool) -> float:
        return self.gain(tree, by_action) - _LENIENCE * self.binned.price(tree)


def best_evidence(sums: np.ndarray, sizes: np.ndarray) -> tuple[float, float]:
    """For independent directions that hold these sums of unit noise, the log Bayes factor at the best variance."""
    signal = _VARIANCES[:, None] * sizes
    gains = (_VARIANCES[:, None] * sums**2 / (1 + signal) - np.log1p(signal)).sum(1) / 2
    return float(gains.max()), float(_VARIANCES[gains.argmax()])
