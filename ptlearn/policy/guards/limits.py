"""Limits: masks on doses that nothing overrides. Every policy made from another keeps them."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.dose_grid import dose_levels
from ptlearn.data.logged import forced_rows
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import check_choice
from ptlearn.policy.guards.base import Guard, narrowed
from ptlearn.policy.guards.dose_groups import Box, dose_groups, rows_in


class Limit(Guard):
    """Acts on advice alone, after availability and before exploration. States are in the user's units."""

    def fit_to(self, data: Trajectories) -> Self:
        raise NotImplementedError

    def restrict(self, states: Tensor, offered: Tensor) -> Tensor:
        """The actions that are left on offer, (m, actions)."""
        return offered

    def bound(self, states: Tensor, available: Tensor, ends: Tensor) -> Tensor:
        """The least and the most that each level may amount to, (m, actions, 2), given the `ends` so far."""
        return ends

    def regions(self) -> list[Box]:
        """A partition of the states, in each part of which it does one thing."""
        return [{}]


class DoseRange(Limit):
    """No amount beyond those that a stage, or a group that was dosed differently, was given."""

    kind = "dose_range"

    columns: Tensor  # (c,), that tell the groups apart
    edges: Tensor  # (groups, c, 2): a group lies above the first, and at most at the second
    ends: Tensor  # (groups, actions, 2)
    given: Tensor  # (groups, actions), whether a level holds any amount in the group's range

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("columns", torch.zeros(0, dtype=torch.int64, device="cpu"))
        self.register_buffer("edges", torch.zeros(0, 0, 2, dtype=torch.float64, device="cpu"))
        self.register_buffer("ends", torch.zeros(0, n_actions, 2, dtype=torch.float64, device="cpu"))
        self.register_buffer("given", torch.zeros(0, n_actions, dtype=torch.bool, device="cpu"))

    def fit_to(self, data: Trajectories) -> Self:
        if data.amounts is None or data.dose_cuts is None:
            return self
        chosen = np.isfinite(data.amounts) & ~forced_rows(data)
        if not chosen.any():
            return self
        names = data.state_names[: len(data.state_names) - len(data.added)]
        states, amounts = data.states[chosen, : len(names)], data.amounts[chosen]
        stage = names.index(data.conventions.stage) if data.conventions.stage in names else None
        groups = dose_groups(states, amounts, data.subjects[chosen], stage)
        columns = sorted({column for group in groups for column in group})
        edges = [[group.get(column, (-math.inf, math.inf)) for column in columns] for group in groups]
        ends, given = zip(*(_by_level(amounts[rows_in(each, states)], data.dose_cuts) for each in groups), strict=True)
        self.columns = self.columns.new_tensor(columns)
        self.edges = self.edges.new_tensor(edges).view(len(groups), len(columns), 2)
        self.ends, self.given = self.ends.new_tensor(np.array(ends)), self.given.new_tensor(np.array(given))
        if data.treatment.withheld:  # such a treatment may always be left out
            self.given[:, 0], self.ends[:, 0, 0] = True, 0
            self.ends[:, 0, 1].clamp_(max=max(data.dose_cuts[0], 0))
        return self

    @property
    def is_idle(self) -> bool:
        return not len(self.given)

    def restrict(self, states: Tensor, offered: Tensor) -> Tensor:
        return narrowed(offered, self.given[self._groups(states)])

    def bound(self, states: Tensor, available: Tensor, ends: Tensor) -> Tensor:
        return self.ends[self._groups(states)]

    def regions(self) -> list[Box]:
        boxes = (zip(self.columns.tolist(), map(tuple, each), strict=True) for each in self.edges.tolist())
        return [{column: ends for column, ends in box if ends != (-math.inf, math.inf)} for box in boxes]

    def _groups(self, states: Tensor) -> Tensor:
        values = states.detach()[:, None, self.columns]
        return ((self.edges[..., 0] < values) & (values <= self.edges[..., 1])).all(2).byte().argmax(1)


def _by_level(amounts: np.ndarray, cuts: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """One group's `ends` and `given`. No dose counts apart, since it vouches for nothing below the least one."""
    doses = amounts[amounts != 0] if amounts.any() else amounts
    levels = np.arange(len(cuts) + 1)
    lowest, highest, of_none = dose_levels(np.array([doses.min(), doses.max(), 0]), cuts)
    in_range = (lowest <= levels) & (levels <= highest)
    ends = np.tile([doses.min(), doses.max()], (len(levels), 1))
    if (amounts == 0).any():
        ends[of_none] = (min(doses.min(), 0), max(doses.max(), 0)) if in_range[of_none] else 0
        in_range[of_none] = True
    return ends, in_range


class ForcedDose(Limit):
    """Where there is no choice, the amount is the one that the log forced, and not its level's usual one."""

    kind = "forced_dose"

    amounts: Tensor  # (actions,)
    known: Tensor  # (actions,), whether the level was ever forced

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("amounts", torch.zeros(n_actions, dtype=torch.float64, device="cpu"))
        self.register_buffer("known", torch.zeros(n_actions, dtype=torch.bool, device="cpu"))

    def fit_to(self, data: Trajectories) -> Self:
        if data.amounts is not None:
            forced = forced_rows(data) & np.isfinite(data.amounts)
            for level in np.unique(data.actions[forced]):
                self.amounts[level] = np.quantile(data.amounts[forced & (data.actions == level)], 0.5, method="lower")
                self.known[level] = True
        return self

    @property
    def is_idle(self) -> bool:
        return not self.known.any()

    def bound(self, states: Tensor, available: Tensor, ends: Tensor) -> Tensor:
        applies = self.known & (available.sum(1, True) == 1)
        return torch.where(applies[..., None], self.amounts[:, None], ends)


class NoDose(Limit):
    """No dose at all where a state is at or below its floor, even if every logged row had one."""

    kind = "no_dose"

    columns: Tensor
    floors: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.register_buffer("columns", torch.zeros(0, dtype=torch.int64, device="cpu"))
        self.register_buffer("floors", torch.zeros(0, dtype=torch.float64, device="cpu"))

    def fit_to(self, data: Trajectories) -> Self:
        floors = data.treatment.withheld
        for name in floors:
            check_choice("The state that limits the dose", name, data.state_names)
        self.columns = self.columns.new_tensor([data.state_names.index(name) for name in floors])
        self.floors = self.floors.new_tensor(list(floors.values()))
        return self

    @property
    def is_idle(self) -> bool:
        return not len(self.columns)

    def restrict(self, states: Tensor, offered: Tensor) -> Tensor:
        lowest = torch.arange(offered.shape[1], device=offered.device) == 0
        return torch.where(self._applies(states), lowest, offered)

    def bound(self, states: Tensor, available: Tensor, ends: Tensor) -> Tensor:
        return ends.masked_fill(self._applies(states)[..., None], 0)

    def regions(self) -> list[Box]:
        above: Box = {}
        regions = []
        for column, floor in zip(self.columns.tolist(), self.floors.tolist(), strict=True):
            regions.append(above | {column: (-math.inf, floor)})
            above = above | {column: (floor, math.inf)}
        return [*regions, above]

    def _applies(self, states: Tensor) -> Tensor:
        return (states[:, self.columns] <= self.floors).any(1, True)


LIMITS: tuple[type[Limit], ...] = (DoseRange, ForcedDose, NoDose)  # each has the last word over those before it


def limits_for(data: Trajectories) -> list[Limit]:
    return [kind(len(data.state_names), len(data.action_labels)).fit_to(data) for kind in LIMITS]
