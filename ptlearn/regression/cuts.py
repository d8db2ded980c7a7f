"""Oblivious trees: dividing the states into cells by cuts in a few columns, and the search for the best next cut."""

import math
from typing import NamedTuple

import numpy as np

MOST_CUTS = 4  # in a tree
_BINS = 48  # places at which a column can be cut: a misplaced threshold then costs under 1% of the rows
_FINE_BINS = 192  # where there are rows enough to place it better
_FINE_ROWS = 12_000
_INTERVAL_PLACES = 12  # among which an interval's two ends are first sought
_MOST_CODES = 24  # distinct values up to which a column may be a code, whose order means nothing
_BANDS = 6  # into which a measurement is divided, where a code would be divided into its values
_PLACES = 10  # cuts of one column that are nearly independent, which sets the price of choosing among them


class Cut(NamedTuple):
    """Divides a column into the bins from `low` up to `high` and the rest or, with neither, into all its levels."""

    column: int
    low: int | None = None
    high: int | None = None


ObliviousTree = tuple[Cut, ...]
Condition = tuple[int, float, float, bool]  # that (low < x[column] <= high) is true, or is false


class Binned:
    """States as bin numbers, which is all that a search for cuts needs of them."""

    def __init__(self, states: np.ndarray) -> None:
        self.edges = [_edges(column) for column in states.T]
        self.bins = np.array(
            [np.searchsorted(edges, column) for edges, column in zip(self.edges, states.T, strict=True)]
        )
        self.sizes = [len(edges) + 1 for edges in self.edges]
        self.columns = [j for j, size in enumerate(self.sizes) if size > 1]

    def may_be_code(self, column: int) -> bool:
        return 2 < self.sizes[column] <= _MOST_CODES

    def _levels(self, column: int) -> np.ndarray:
        """Each bin's level."""
        size = self.sizes[column]
        return np.arange(size) if size <= _MOST_CODES else np.arange(size) * _BANDS // size

    def cells(self, tree: ObliviousTree) -> tuple[np.ndarray, int]:
        """Each row's cell, and the number of cells."""
        cells = np.zeros(self.bins.shape[1], dtype=np.int64)
        count = 1
        for column, low, high in tree:
            bins = np.arange(self.sizes[column])
            parts = self._levels(column) if low is None or high is None else 1 * ((low <= bins) & (bins < high))
            cells = cells * (parts.max() + 1) + parts[self.bins[column]]
            count *= int(parts.max()) + 1
        return cells, count

    def filled_cells(self, tree: ObliviousTree) -> list[list[Condition]]:
        """What defines each cell that holds some row."""
        _, first_rows = np.unique(self.cells(tree)[0], return_index=True)
        return [self._conditions(tree, row) for row in first_rows]

    def _conditions(self, tree: ObliviousTree, row: int) -> list[Condition]:
        found = []
        for column, low, high in tree:
            own = self.bins[column, row]
            if low is None or high is None:
                levels = self._levels(column)
                low, high = np.searchsorted(levels, [levels[own], levels[own] + 1]).tolist()
            ends = [-math.inf, *self.edges[column].tolist(), math.inf]
            found.append((column, ends[low], ends[high], bool(low <= own < high)))
        return found

    def price(self, tree: ObliviousTree) -> float:
        """The log of the number of trees like it: what its evidence must exceed, since it was picked from them."""
        total = 0.0
        for column, low, high in tree:
            ends = 0 if low is None else (low > 0) + (high != self.sizes[column])
            total += math.log(len(self.columns) + 1) + ends * math.log(min(_PLACES, self.sizes[column] - 1))
        return total

    def next_cuts(self, groups: np.ndarray, count: int, sums: np.ndarray, weights: np.ndarray) -> list[Cut]:
        """The best threshold, interval and division into levels, for rows that already fall in `count` groups."""
        best: dict[str, tuple[float, Cut]] = {}
        for column in self.columns:
            totals = self._totals(column, groups, count, sums, weights)
            for kind, (gain, cut) in self._best_in(column, totals).items():
                best[kind] = max(best.get(kind, (gain, cut)), (gain, cut), key=lambda each: each[0])
        return [cut for _, cut in best.values()]

    def moved(self, cut: Cut, groups: np.ndarray, count: int, sums: np.ndarray, weights: np.ndarray) -> Cut:
        """The cut with each of its inner ends at its best place."""
        column, low, high = cut
        if low is None or high is None:
            return cut
        totals = self._totals(column, groups, count, sums, weights)
        if low > 0:
            lows = np.arange(1, high)
            low = int(lows[_split_gains(totals, lows, np.array([high])).argmax()])
        if high < self.sizes[column]:
            highs = np.arange(low + 1, self.sizes[column])
            high = int(highs[_split_gains(totals, np.array([low]), highs).argmax()])
        return Cut(column, low, high)

    def _totals(self, column: int, groups: np.ndarray, count: int, sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """(2, bins + 1, groups): the sums and the weights of the rows below each bin."""
        keys = (self.bins[column] + 1) * count + groups
        size = (self.sizes[column] + 1) * count
        return np.stack([np.bincount(keys, each, size) for each in (sums, weights)]).reshape(2, -1, count).cumsum(1)

    def _best_in(self, column: int, totals: np.ndarray) -> dict[str, tuple[float, Cut]]:
        size = self.sizes[column]
        gains = _split_gains(totals, np.array([0]), np.arange(1, size))
        best = {"threshold": (gains.max(), Cut(column, 0, int(gains.argmax()) + 1))}
        if size > 2:
            places = (
                np.arange(1, size) if size <= _INTERVAL_PLACES else np.arange(2, size, max(4, size // _INTERVAL_PLACES))
            )
            lows, highs = (places[index] for index in np.triu_indices(len(places), 1))
            gains = _split_gains(totals, lows, highs)
            best["interval"] = (gains.max(), Cut(column, int(lows[gains.argmax()]), int(highs[gains.argmax()])))
            ends = np.flatnonzero(np.diff(self._levels(column), prepend=-1, append=-1))
            best["levels"] = (float(_explained(*np.diff(totals[:, ends], axis=1)).sum()), Cut(column))
        return best

    def best_pairs(self, groups: np.ndarray, count: int, sums: np.ndarray, weights: np.ndarray) -> list[ObliviousTree]:
        """The two thresholds that explain most together, though neither may explain anything alone."""
        if len(self.columns) < 2:
            return []
        cuts = [
            Cut(j, 0, high)
            for j in self.columns
            for high in sorted({(self.sizes[j] + 1) // 3, (2 * self.sizes[j] + 1) // 3})
        ]
        columns = np.array([cut.column for cut in cuts])
        below = self.bins[columns] < np.array([[cut.high] for cut in cuts])
        signs = below - below.mean(1, keepdims=True)
        gains = np.zeros((len(cuts), len(cuts)))
        for group in range(count):
            rows = np.flatnonzero(groups == group)
            x = signs[:, rows]
            gains += _explained(x * sums[rows] @ x.T, x**2 * weights[rows] @ (x**2).T)
        gains[columns[:, None] == columns] = -np.inf
        first, second = np.unravel_index(gains.argmax(), gains.shape)
        return [(cuts[first], cuts[second])]


def _edges(column: np.ndarray) -> np.ndarray:
    """Halfway between neighbouring values, so that rounding cannot move a logged one across."""
    ranked = np.sort(column)
    steps = np.flatnonzero(np.diff(ranked) > 1e-9)
    bins = _FINE_BINS if len(ranked) >= _FINE_ROWS else _BINS
    if len(steps) >= bins:
        wanted = np.arange(1, bins) * len(ranked) // bins
        steps = np.unique(steps[np.searchsorted(steps, wanted).clip(max=len(steps) - 1)])
    return (ranked[steps] + ranked[steps + 1]) / 2


def _split_gains(totals: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> np.ndarray:
    inside = totals[:, highs] - totals[:, lows]
    return (_explained(*inside) + _explained(*(totals[:, -1:] - inside))).sum(1)


def _explained(sums: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The squares that a cell's mean explains, less the 1 that noise of variance 1 would give."""
    return (sums**2 - weights) / (weights + 1)
