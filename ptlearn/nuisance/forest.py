"""A random forest of the logged actions, grown by scikit-learn and kept as tensors."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.nn.state import store

_TREES = 48
_DEPTH = 20
_LEAST_LEAF = 2  # rows, so that one slip of the hand does not become the rule for its state
_MOST_LEAVES = 512  # of a tree, which bounds the size of a policy file
_SHARE_OF_COLUMNS = 0.5  # that each split chooses among
_MOST_COLUMNS = 8


class Forest(nn.Module):
    """All trees' nodes in one list. A leaf is its own child, so every walk can take the same number of steps."""

    roots: Tensor
    columns: Tensor
    thresholds: Tensor
    branches: Tensor
    shares: Tensor
    depth: Tensor

    def __init__(self, n_actions: int, dtype: torch.dtype = torch.float16) -> None:
        super().__init__()
        self.register_buffer("roots", torch.zeros(0, dtype=torch.int32))
        self.register_buffer("columns", torch.zeros(0, dtype=torch.int32))
        self.register_buffer("thresholds", torch.zeros(0, dtype=torch.float64))
        self.register_buffer("branches", torch.zeros(0, 2, dtype=torch.int32))
        self.register_buffer("shares", torch.zeros(0, n_actions, dtype=dtype))
        store(self, depth=_DEPTH)

    def fit(self, x: Tensor, taken: Tensor) -> Tensor:
        """To each row's action or probabilities, (rows, n_actions). Returns those of the trees that did not see it."""
        # The import takes a second, which a simple log need not wait for.
        from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor

        labels = taken.cpu().numpy()
        is_certain = (labels.max(1) == 1).all()  # the same trees then grow faster as a classifier's
        forest = (RandomForestClassifier if is_certain else RandomForestRegressor)(
            _TREES,
            max_depth=_DEPTH,
            min_samples_leaf=_LEAST_LEAF,
            max_leaf_nodes=_MOST_LEAVES,
            max_features=min(_MOST_COLUMNS, max(1, round(_SHARE_OF_COLUMNS * x.shape[1]))),
            bootstrap=True,
            oob_score=True,
            random_state=0,
            n_jobs=torch.get_num_threads(),
        ).fit(x.cpu().numpy(), labels.argmax(1) if is_certain else labels)
        place = np.eye(self.shares.shape[1])[forest.classes_ if is_certain else slice(None)]
        self.adopt(forest, place, x.device)
        return x.new_tensor(forest.oob_decision_function_ @ place if is_certain else forest.oob_prediction_)

    def adopt(self, forest: Any, place: np.ndarray, device: torch.device) -> None:
        """Take the trees of a fitted forest. `place` maps what their leaves hold to the columns of `shares`."""
        trees = [each.tree_ for each in forest.estimators_]
        roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        arrays = {
            "roots": roots,
            "columns": np.concatenate([tree.feature.clip(min=0) for tree in trees]),
            "thresholds": np.concatenate([tree.threshold for tree in trees]),
            "branches": np.concatenate([root + _branches(tree) for root, tree in zip(roots, trees, strict=True)]),
            "shares": np.concatenate([tree.value.reshape(tree.node_count, -1) for tree in trees]) @ place,
            "depth": max(tree.max_depth for tree in trees),
        }
        for name, array in arrays.items():
            setattr(self, name, torch.tensor(array, dtype=getattr(self, name).dtype, device=device))

    def forward(self, x: Tensor) -> Tensor:
        """Probabilities, (batch, n_actions)."""
        rounded = x.detach().float()  # as scikit-learn saw them
        rows, width = x.shape
        nodes = self.roots.repeat(rows)
        offsets = torch.arange(rows, dtype=torch.int32, device=x.device).repeat_interleave(len(self.roots)) * width
        flat, branches = rounded.flatten(), self.branches.flatten()
        for _ in range(int(self.depth)):
            values = flat.index_select(0, offsets + self.columns.index_select(0, nodes))
            nodes = branches.index_select(0, 2 * nodes + (values > self.thresholds.index_select(0, nodes)))
        leaves = self.shares.index_select(0, nodes).unflatten(0, (rows, len(self.roots)))
        return leaves.float().mean(1).to(x.dtype)


def _branches(tree: Any) -> np.ndarray:
    both = np.column_stack([tree.children_left, tree.children_right])
    return np.where(both < 0, np.arange(tree.node_count)[:, None], both)
