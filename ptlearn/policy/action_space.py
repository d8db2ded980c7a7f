"""What the actions are: labels, levels of a binned dose, or amounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ptlearn.data.actions import draw
from ptlearn.data.dose_grid import DoseGrid, dose_levels
from ptlearn.data.regridding import regridded
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import DataError
from ptlearn.linear.blocks import BlockQ
from ptlearn.linear.doses import DoseQ
from ptlearn.nn.next_state import DoseNextState, NextState, dose_shapes
from ptlearn.nuisance.behaviour import BehaviourModel
from ptlearn.nuisance.blended import BlendedBehaviour
from ptlearn.nuisance.dose_behaviour import DoseBehaviour
from ptlearn.policy.amounts import Amounts
from ptlearn.policy.past import action_indices, as_numbers, one_for_each
from ptlearn.policy.scored import Scored


@dataclass(frozen=True)
class ActionSpace:
    """Labels, each of which stands alone. `BinnedDoses` and `ContinuousDoses` say what they do otherwise."""

    labels: list[Any]
    cuts: list[float] | None
    usual: list[float] | None  # the amount that each action stands for, if any

    is_continuous = False

    def neighbours(self) -> DoseGrid | None:
        """The levels, if they should share what is learned of them."""
        return None

    def default_q(self, state_dim: int, clock: Sequence[int] = ()) -> BlockQ:
        if grid := self.neighbours():
            return DoseQ(state_dim, len(self.labels), *grid, clock)
        return BlockQ(state_dim, len(self.labels), clock)

    def next_state_model(self, state_dim: int) -> NextState:
        grid = self.neighbours()
        return DoseNextState(state_dim, dose_shapes(grid)) if grid else NextState(state_dim, len(self.labels))

    def behaviour_model(self, state_dim: int) -> BehaviourModel:
        return BlendedBehaviour(state_dim, len(self.labels))

    def grid(self) -> DoseGrid:
        if self.usual is None:
            raise DataError(f"dose needs a fit to amounts or binned doses, and the actions are {self.labels}.")
        return DoseGrid.of(self.usual, self.cuts)

    def amounts(self, scored: Scored) -> Amounts:
        return Amounts(scored, self.grid())

    def best(self, scored: Scored) -> np.ndarray:
        return np.asarray(self.labels)[scored.ranking(backups=0)[:, 0]]

    def draw(self, scored: Scored, epsilon: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """An action for each state, and its probability or density."""
        drawn, chances = draw(scored.probabilities(epsilon).detach().cpu().numpy(), rng)
        return np.asarray(self.labels)[drawn], chances

    def indices(self, actions: Any, rows: int) -> np.ndarray:
        """From actions as `best` gives them, with -1 for one that is missing."""
        return action_indices(actions, self.labels, rows)

    def recut(self, data: Trajectories) -> Trajectories:
        """The data with these levels, as far as they can be made to have them."""
        may_move = self.cuts != data.dose_cuts and space_of_data(data).is_continuous
        return regridded(data, self.cuts) if self.cuts and may_move else data


class BinnedDoses(ActionSpace):
    fewest_to_share = 4

    def neighbours(self) -> DoseGrid | None:
        return self.grid() if len(self.labels) >= self.fewest_to_share else None


class Adjustments(BinnedDoses):
    """Changes to a planned dose. Each is tried in one step that ends all, so Q needs nothing of a next state."""

    def default_q(self, state_dim: int, clock: Sequence[int] = ()) -> BlockQ:
        q = super().default_q(state_dim, clock)
        q.additive_bumps = q.radial_bumps = q.trees = 0
        return q


@dataclass(frozen=True)
class ContinuousDoses(BinnedDoses):
    """The levels are only a fine grid, and advice is read between them."""

    steps: np.ndarray | None = None  # from each level to the next, as a policy keeps them

    is_continuous = True
    fewest_to_share = 3  # two have no shape

    def behaviour_model(self, state_dim: int) -> BehaviourModel:
        grid = self.neighbours()
        return DoseBehaviour(state_dim, grid) if grid else super().behaviour_model(state_dim)

    def amounts(self, scored: Scored) -> Amounts:
        return Amounts(scored, self.grid(), self.steps)

    def best(self, scored: Scored) -> np.ndarray:
        return self.amounts(scored).best()

    def draw(self, scored: Scored, epsilon: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return self.amounts(scored).draw(epsilon, rng)

    def indices(self, actions: Any, rows: int) -> np.ndarray:
        return dose_levels(one_for_each(as_numbers(actions, "actions"), rows, "actions"), self.cuts or [])


def space_of_data(data: Trajectories) -> ActionSpace:
    """Levels with no logged amounts stand alone: a distillation set tries each one in every state."""
    parts = data.action_labels, data.dose_cuts, data.action_amounts
    if data.amounts is None or data.action_amounts is None:
        return ActionSpace(*parts)
    if data.conventions.planned:
        return Adjustments(*parts)
    return ContinuousDoses(*parts) if data.conventions.continuous else BinnedDoses(*parts)
