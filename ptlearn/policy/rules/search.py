"""The shallow tree whose leaves' best actions cost least.

The tree libraries do not serve here: they group rows by a label or a mean, one cut ahead, and cannot price a choice.
"""

import math
from typing import NamedTuple

import numpy as np

_COARSE, _FINE = 16, 64  # thresholds of a column, when looking two cuts ahead and when polishing
_MOST_COLUMNS = 12  # in the look ahead, whose cost grows with their square
_POLISHES = 2
_LEAST_SAVING = 0.01  # of the best single action's cost: a cut that saves less is not worth its line


class Tree(NamedTuple):
    """Laid out as in `TreeQ`."""

    columns: np.ndarray
    thresholds: np.ndarray

    @property
    def n_cuts(self) -> int:
        return int(np.isfinite(self.thresholds).sum())

    def leaves(self, states: np.ndarray, start: int = 0) -> np.ndarray:
        """From the node `start` down."""
        nodes = np.full(len(states), start)
        for _ in range(len(self.columns).bit_length() - (start + 1).bit_length() + 1):
            nodes = 2 * nodes + 1 + (states[np.arange(len(states)), self.columns[nodes]] > self.thresholds[nodes])
        return nodes - len(self.columns)

    def by_leaf(self, states: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The sums of the rows of `values`, (leaves, actions)."""
        return (self.leaves(states) == np.arange(len(self.columns) + 1)[:, None]) @ values

    def rows_at(self, states: np.ndarray, node: int) -> np.ndarray:
        levels_below = len(self.columns).bit_length() - (node + 1).bit_length() + 1
        return (self.leaves(states) + len(self.columns) + 1) >> levels_below == node + 1


class _Cuts(NamedTuple):
    columns: np.ndarray
    thresholds: np.ndarray
    below: np.ndarray  # (rows, cuts), 1 or 0

    @classmethod
    def of(cls, states: np.ndarray, columns: np.ndarray, count: int) -> "_Cuts":
        places = [_round_thresholds(states[:, j], count) for j in columns]
        own, thresholds = np.repeat(columns, list(map(len, places))), np.concatenate([[], *places])
        return cls(own, thresholds, (states[:, own] <= thresholds).astype(np.float32))


def best_tree(states: np.ndarray, costs: np.ndarray, depth: int) -> Tree:
    """`costs` (rows, actions) are at least 0, and already weighted by how much each row matters."""
    tree = Tree(np.zeros(2**depth - 1, dtype=np.int64), np.full(2**depth - 1, np.inf))
    costs = (costs / (costs.max() or 1)).astype(np.float32)
    fine = _Cuts.of(states, np.arange(states.shape[1]), _FINE)
    if not len(fine.columns):
        return tree
    coarse = _Cuts.of(states, _telling_columns(fine, costs), _COARSE)
    price = price_of_a_cut(costs)
    for node in range(len(tree.columns)):
        rows = tree.rows_at(states, node)
        is_last = 2 * node + 1 >= len(tree.columns)
        cuts = fine if is_last else coarse
        below, own = cuts.below[rows], costs[rows]
        best = (_after_one_cut(below, own).sum(0) if is_last else _after_two_cuts(below, own, price)).argmin()
        tree.columns[node], tree.thresholds[node] = cuts.columns[best], cuts.thresholds[best]
    for _ in range(_POLISHES):
        for node in range(len(tree.columns)):
            _polish(tree, node, states, costs, fine)
    _prune(tree, states, costs)
    return tree


def price_of_a_cut(costs: np.ndarray) -> float:
    return _LEAST_SAVING * float(costs.sum(0).min())


def _round_thresholds(column: np.ndarray, count: int) -> np.ndarray:
    """Numbers that a person would write, each with rows on both sides."""
    values = np.unique(column)
    if len(values) < 2:
        return values[:0]
    quantiles = (
        values[:-1] if len(values) <= count else np.quantile(column, np.arange(1, count) / count, method="lower")
    )
    step = np.diff(values).min() if len(values) <= count else column.std() / 2
    decimals = 1 - math.floor(math.log10(step))
    rounded = np.unique(np.round(np.ceil(quantiles * 10.0**decimals - 1e-6) / 10.0**decimals, decimals))
    return rounded[(rounded >= values[0]) & (rounded < values[-1])]


def _telling_columns(cuts: _Cuts, costs: np.ndarray) -> np.ndarray:
    """Those along which the actions' costs differ most."""
    centred = costs - costs.mean(1, keepdims=True)
    centred -= centred.mean(0)
    shares = cuts.below.mean(0)
    explained = np.square(cuts.below.T @ centred).sum(1) / (shares * (1 - shares))
    ranked = cuts.columns[np.argsort(-explained, kind="stable")]
    return np.array(list(dict.fromkeys(ranked.tolist()))[:_MOST_COLUMNS])


def _after_one_cut(below: np.ndarray, costs: np.ndarray) -> np.ndarray:
    """The least cost of each side, (2, cuts)."""
    left = below.T @ costs
    return np.stack([left.min(1), (costs.sum(0) - left).min(1)])


def _after_two_cuts(below: np.ndarray, costs: np.ndarray, price: float) -> np.ndarray:
    """For each first cut, the least cost once each side has had its best second one, if that is worth its price."""
    quadrants = np.full((4, below.shape[1], below.shape[1]), np.inf, dtype=np.float32)
    for cost in costs.T:
        both = below.T @ (below * cost[:, None])
        one = both.diagonal()
        sums = both, one[:, None] - both, one - both, cost.sum() - one[:, None] - one + both
        np.minimum(quadrants, sums, out=quadrants)
    sides = (quadrants[::2] + quadrants[1::2]).min(2)
    return np.minimum(sides + price, _after_one_cut(below, costs)).sum(0)


def _polish(tree: Tree, node: int, states: np.ndarray, costs: np.ndarray, cuts: _Cuts) -> None:
    """Move one cut to its best place, given all the others and the leaves' actions."""
    actions = tree.by_leaf(states, costs).argmin(1)
    rows = np.flatnonzero(tree.rows_at(states, node))
    left, right = (costs[rows, actions[tree.leaves(states[rows], child)]] for child in (2 * node + 1, 2 * node + 2))
    totals = (left - right) @ cuts.below[rows]
    best = totals.argmin()
    now = (left - right) @ (states[rows, tree.columns[node]] <= tree.thresholds[node])
    if totals[best] < now - 1e-6:
        tree.columns[node], tree.thresholds[node] = cuts.columns[best], cuts.thresholds[best]


def _prune(tree: Tree, states: np.ndarray, costs: np.ndarray) -> None:
    """From the bottom up, take out each cut that one of its sides can do without."""

    def total(each: Tree) -> float:
        return float(each.by_leaf(states, costs).min(1).sum())

    least = price_of_a_cut(costs)
    for node in reversed(range(len(tree.columns))):
        without = min((_replaced_by(tree, node, child) for child in (2 * node + 1, 2 * node + 2)), key=total)
        if total(without) - total(tree) <= least:
            tree.columns[:], tree.thresholds[:] = without


def _replaced_by(tree: Tree, node: int, child: int) -> Tree:
    """The tree with this child's branch moved up into its parent's place."""
    moved = Tree(tree.columns.copy(), tree.thresholds.copy())
    pairs = [(node, child)]
    for to, source in pairs:
        if to < len(tree.columns):
            is_cut = source < len(tree.columns)
            moved.columns[to] = tree.columns[source] if is_cut else 0
            moved.thresholds[to] = tree.thresholds[source] if is_cut else np.inf
            pairs += [(2 * to + side, 2 * source + side) for side in (1, 2)]
    return moved
