"""Features for a trial of a few stages, each of which may have a rule of its own."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ptlearn.linear.expansion import Expansion

_MOST_SLOPES = 12  # columns in each stage, the most relevant first


class StageExpansion(Expansion):
    """Adds an intercept and slopes for each stage. `clock` are the columns that tell the stage.

    In its terms, the indices after `state_dim` stand for the indicators of the stages.
    """

    clock: Tensor
    stages: Tensor  # (stages, clock columns)

    def __init__(self, state_dim: int, clock: Sequence[int]) -> None:
        super().__init__(state_dim)
        self.one = state_dim  # the index that stands for 1
        self.register_buffer("clock", torch.tensor(clock, dtype=torch.int64))
        self.register_buffer("stages", torch.zeros(0, len(clock), dtype=torch.float64))

    def prepare(self, states: Tensor) -> None:
        self.stages = states[:, self.clock].unique(dim=0)

    def assign(self, terms: list[list[tuple[int, int]]], curves: list[Tensor]) -> None:
        left_out = {self.one, *self.clock.tolist()}
        columns = [j for group in terms for j, k in group if k == self.one and j not in left_out][:_MOST_SLOPES]
        stages = range(self.one + 1, self.one + 1 + len(self.stages))
        intercepts = [(self.one, stage) for stage in stages]
        slopes = [[(j, stage)] for stage in stages for j in columns]
        super().assign([*terms, intercepts, *slopes], curves)

    def _terms(self, lifted: Tensor) -> Tensor:
        columns = lifted[len(lifted) // 2 :]
        nearest = (columns[self.clock] - self.stages[:, :, None]).square().sum(1).argmin(0)
        columns = torch.cat([columns, nearest == torch.arange(len(self.stages), device=nearest.device)[:, None]])
        return columns[self.terms[:, 0]] * columns[self.terms[:, 1]]
