"""Extremely randomised trees that each see half of the rows, so that every row has trees that never saw it."""

from typing import Any

import numpy as np

_TRIED_COLUMNS = 0.7  # the share that each split chooses among


class HalfTrees:
    """`seen[k]` marks the rows of the k-th tree. Trees come in pairs that share the rows out."""

    def __init__(self, x: np.ndarray, y: np.ndarray, pairs: int, least_leaf: int) -> None:
        # The import takes a second, which a randomised log need not wait for.
        from sklearn import config_context
        from sklearn.tree import ExtraTreeRegressor

        rng = np.random.default_rng(0)
        halves = [rng.permutation(len(x)) % 2 == 0 for _ in range(pairs)]
        self.seen = [side if side.any() else ~side for half in halves for side in (half, ~half)]
        x, y = _rounded(x), y.astype(np.float32).astype(float)  # so that the last digits cannot break a tie
        self.trees: list[Any] = []
        with config_context(skip_parameter_validation=True):  # which would take longer than the trees
            for seed, rows in enumerate(self.seen):
                tree = ExtraTreeRegressor(min_samples_leaf=least_leaf, max_features=_TRIED_COLUMNS, random_state=seed)
                self.trees.append(tree.fit(x[rows], y[rows], check_input=False).tree_)

    def predictions(self, x: np.ndarray) -> np.ndarray:
        """Each tree's, of the first output: (trees, points)."""
        x = _rounded(x)
        return np.array([tree.predict(x)[:, 0] for tree in self.trees]).reshape(len(self.trees), -1)


class Donors(HalfTrees):
    """Draws, for a point, a logged row whose outputs could have been that point's.

    Rows are ranked by their `luck`, so that points with the same draw get like rows from unlike leaves.
    """

    def __init__(self, x: np.ndarray, y: np.ndarray, pairs: int, least_leaf: int, luck: np.ndarray) -> None:
        super().__init__(x, y, pairs, least_leaf)
        self.leaves = []
        for tree, seen in zip(self.trees, self.seen, strict=True):
            of_rows = tree.apply(_rounded(x[seen]))
            sizes = np.bincount(of_rows, minlength=tree.node_count)
            self.leaves.append(
                (np.flatnonzero(seen)[np.lexsort([_rounded(luck[seen]), of_rows])], sizes.cumsum() - sizes, sizes)
            )

    def draw(self, x: np.ndarray, tree: int, draws: np.ndarray) -> np.ndarray:
        """Row numbers, from each point's leaf in one tree. `draws` are uniform on [0, 1)."""
        tree %= len(self.trees)
        rows, starts, sizes = self.leaves[tree]
        leaves = self.trees[tree].apply(_rounded(x))
        return rows[starts[leaves] + (draws * sizes[leaves]).astype(int)]


def _rounded(x: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(x, dtype=np.float32)
