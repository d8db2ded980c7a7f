"""The default Q where the actions are doses: neighbouring levels share what is learned of them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.dose_grid import DoseGrid
from ptlearn.linear.blocks import BlockQ
from ptlearn.linear.expansion import Expansion
from ptlearn.nn.linear import Design
from ptlearn.nn.next_state import DoseNextState, dose_shapes
from ptlearn.regression.bumps import bumps, bumps_along, spread_out

_BANDS = 3  # of doses, between which a tree must find a difference
_WINDOW_WIDTH = 0.7  # of the distance between two
_SHARPNESS = (2, 10)  # of the radial bumps: a broad set and a fine one, of which the evidence keeps what it needs


def _windows(levels: int, count: int) -> Tensor:
    """(levels, count): overlapping bumps, each of which picks out a stretch of the doses."""
    places = np.linspace(0, count - 1, levels)
    return torch.tensor(np.exp(-0.5 * ((places[:, None] - np.arange(count)) / _WINDOW_WIDTH) ** 2), device="cpu")


class DoseQ(BlockQ):
    """Q(s, a) = f(s) + h(m(s, a)) + g(s)' shapes(a) + bumps(s, a). No weight belongs to one level alone.

    All of g meets the broad shapes of `dose_shapes`. Its leading slopes also meet windows along the dose, so that a
    narrow peak can move with the state.
    """

    dose_bumps = 10  # along the dose: enough for a response with two peaks

    shapes: Tensor
    tied: Tensor  # (features, 2): a feature of g, and the shape that it multiplies

    def __init__(
        self, state_dim: int, n_actions: int, amounts: Sequence[float], has_none: bool, clock: Sequence[int] = ()
    ) -> None:
        super().__init__(state_dim, n_actions, clock)
        self.grid = DoseGrid(list(amounts), has_none)
        broad = dose_shapes(self.grid)
        self.n_broad = broad.shape[1]
        self.register_buffer("shapes", torch.cat([broad, _windows(n_actions, min(self.dose_bumps, n_actions))], 1))
        self.register_buffer("tied", torch.zeros(0, 2, dtype=torch.int64))
        self.next_state = DoseNextState(state_dim, broad)
        self.joint = Expansion(state_dim + 1)  # of the state and the dose

    def options(self) -> dict[str, Any]:
        return self.grid._asdict() | super().options()

    def _copies_of_own(self) -> int:
        return min(self.dose_bumps, self.n_actions)

    def _place(self, states: Tensor, actions: Tensor, relevance: Tensor | None, visited: Tensor | None = None) -> None:
        points = self._with_dose(states, actions)
        every_level = self._with_each_dose(states[:1])[0]
        curves = [bumps_along(every_level, self.state_dim, min(self.dose_bumps, self.n_actions))]
        if relevance is not None and self._radial_count:
            weights = torch.cat([relevance, relevance.new_ones(1)])
            centres = spread_out(points * weights.sqrt(), self._radial_count) / weights.sqrt()
            curves += [bumps(centres, sharpness * weights / weights.sum()) for sharpness in _SHARPNESS]
        self.joint.assign([], curves)
        super()._place(states, actions, relevance, visited)

    def _with_dose(self, states: Tensor, actions: Tensor) -> Tensor:
        return torch.cat([states, self.shapes[actions, :1]], -1)

    def _told_apart(self, actions: Tensor) -> tuple[Tensor, int]:
        return actions * _BANDS // self.n_actions, _BANDS

    def _clear_weights(self) -> None:
        counts = len(self.own), self.shapes.shape[1]
        tied = torch.cartesian_prod(*(torch.arange(count, device=self.tied.device) for count in counts))
        feature, shape = tied.T
        leading = (self.own.groups[feature] == 1) & (feature <= self.interacting_columns)
        self.tied = tied[(shape < self.n_broad) | leading]
        super()._clear_weights()

    def design(self, states: Tensor) -> Design:
        feature, shape = self.tied.T
        parts = [
            self.after(self.next_state(states)),
            self.joint(self._with_each_dose(states)),
            self.own(states)[:, None, feature] * self.shapes[:, shape],
        ]
        return Design(self.shared(states), torch.cat(parts, 2), states[:, :0])

    def _with_each_dose(self, states: Tensor) -> Tensor:
        levels = torch.arange(self.n_actions, device=states.device).expand(states.shape[0], -1)
        return self._with_dose(states[:, None].expand(-1, self.n_actions, -1), levels)

    def compact(self, states: Tensor, actions: Tensor) -> Tensor:
        feature, shape = self.tied.T
        parts = [
            *self.shared.blocks(states),
            *self.after.blocks(self.next_state.after(states, actions)),
            *self.joint.blocks(self._with_dose(states, actions)),
            self.own(states)[:, feature] * self.shapes[:, shape][actions],
        ]
        return torch.cat(parts, 1)

    def rough_advantages(self, states: Tensor, weight: Tensor) -> Tensor:
        _, after, joint, tied = weight.split(self._sizes())
        feature, shape = self.tied.T
        return (
            self.after.rough_sum(self.next_state(states), after)
            + self.joint.rough_sum(self._with_each_dose(states), joint)
            + (self.own(states)[:, feature] * tied) @ self.shapes[:, shape].T
        )

    def _sizes(self) -> list[int]:
        return [len(self.shared), len(self.after), len(self.joint), len(self.tied)]

    def own_size(self) -> int:
        return 0

    def groups(self) -> Tensor:
        feature, shape = self.tied.T
        blocks = self.shared.groups, self.after.groups, self.joint.groups
        # A slope's windows share a prior.
        kind = torch.where(shape < self.n_broad, self.own.groups[feature], feature)
        tied = kind * (self.n_broad + 1) + shape.clamp(max=self.n_broad)
        return torch.cat([4 * groups + k for k, groups in enumerate([*blocks, tied])])

    def keep(self, kept: Tensor) -> Tensor:
        *of_blocks, tied = kept.split(self._sizes())
        for block, own in zip((self.shared, self.after, self.joint), of_blocks, strict=True):
            block.keep(own)
        self.tied = self.tied[tied]
        return kept
