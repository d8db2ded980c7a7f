"""Nonlinear features placed where the data are, in groups that can be dropped one by one."""

import torch
from torch import Tensor, nn

from ptlearn.regression.bumps import LEAST_EXPONENT, curves_of, lift
from ptlearn.regression.cuts import MOST_CUTS, Condition

_CACHE_ENTRIES = 2**19


class Expansion(nn.Module):
    """Terms x_j * x_k, where the index `state_dim` stands for 1, then curves, then the cells of trees."""

    terms: Tensor
    curves: Tensor
    groups: Tensor
    cells: Tensor  # (cells, conditions, 4): a column, two ends, and whether the column lies between them

    def __init__(self, state_dim: int) -> None:
        super().__init__()
        self.register_buffer("terms", torch.zeros(0, 2, dtype=torch.int64))
        self.register_buffer("curves", torch.zeros(0, 2 * state_dim + 1, dtype=torch.float64))
        self.register_buffer("groups", torch.zeros(0, dtype=torch.int64))
        self.register_buffer("cells", torch.zeros(0, MOST_CUTS, 4, dtype=torch.float64))

    def __len__(self) -> int:
        return len(self.groups)

    def prepare(self, states: Tensor) -> None:
        """Look at the data before any features are assigned."""

    def assign(self, terms: list[list[tuple[int, int]]], curves: list[Tensor]) -> None:
        """Each entry of the two lists is one group."""
        self.terms = self.terms.new_tensor([pair for group in terms for pair in group]).view(-1, 2)
        self.curves = torch.cat([self.curves[:0], *curves])
        self.groups = torch.repeat_interleave(self.groups.new_tensor([*map(len, terms), *map(len, curves)]))
        self.cells = self.cells[:0]

    def add_tree(self, cells: list[list[Condition]]) -> None:
        """One more group, of an indicator for each cell."""
        repeated = [(conditions * MOST_CUTS)[:MOST_CUTS] for conditions in cells]
        self.cells = torch.cat([self.cells, self.cells.new_tensor(repeated)])
        label = int(self.groups.max()) + 1 if len(self) else 0
        self.groups = torch.cat([self.groups, self.groups.new_full((len(cells),), label)])

    def keep(self, kept: Tensor) -> None:
        terms, curves, cells = kept.split([len(self.terms), len(self.curves), len(self.cells)])
        self.cells = self.cells[cells]
        self.terms = self.terms[terms]
        self.curves = self.curves[curves]
        self.groups = self.groups[kept]

    def forward(self, x: Tensor) -> Tensor:
        """The features of points (..., state_dim), as (..., features)."""
        # Features run along the first axis while they are built: whole rows are fast to copy and multiply.
        lifted = lift(x)
        features = torch.cat([self._terms(lifted), curves_of(lifted, self.curves), self._indicators(lifted)])
        return features.T.unflatten(0, x.shape[:-1])

    def blocks(self, x: Tensor) -> list[Tensor]:
        """The features of points (batch, state_dim) in three blocks, for a caller that joins them row by row."""
        lifted = lift(x)
        curves = (lifted.T @ self.curves.T).clamp_(min=LEAST_EXPONENT).sigmoid_()
        return [self._terms(lifted).T, curves, self._indicators(lifted).T]

    def rough_sum(self, x: Tensor, weight: Tensor) -> Tensor:
        """self(x) @ weight in single precision, a piece that fits the processor's cache at a time."""
        of_terms, of_curves, of_cells = weight.float().split([len(self.terms), len(self.curves), len(self.cells)])
        curves = self.curves.float()
        sums = [
            of_terms @ self._terms(part) + of_curves @ curves_of(part, curves) + of_cells @ self._indicators(part)
            for part in lift(x.float()).split(_CACHE_ENTRIES // max(len(self), 1), 1)
        ]
        return torch.cat(sums).view(x.shape[:-1]).to(x.dtype)

    def _terms(self, lifted: Tensor) -> Tensor:
        first, second = (lifted.index_select(0, len(lifted) // 2 + index) for index in self.terms.T)
        return first * second

    def _indicators(self, lifted: Tensor) -> Tensor:
        if not len(self.cells):
            return lifted[:0]
        column, low, high, between = self.cells[..., None].unbind(2)
        values = lifted[len(lifted) // 2 + column[..., 0].long()]
        return (((low < values) & (values <= high)) == between.bool()).all(1).to(lifted.dtype)
