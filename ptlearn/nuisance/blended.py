"""The default behaviour model: a smooth one, joined by a forest where it misses something."""

import itertools
from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from ptlearn.nn.state import store
from ptlearn.nuisance.behaviour import LogisticBehaviour
from ptlearn.nuisance.forest import Forest
from ptlearn.nuisance.soft_labels import with_known
from ptlearn.regression.cuts import Binned
from ptlearn.regression.trees import Regression, grow_trees

_TESTED_ACTIONS = 3  # the commonest, in which a misfit shows best
_TESTED_ROWS = 5000
_FOREST_ROWS = 12_000
_FLOOR = 0.01  # added to the forest's probabilities, whose zeros mean only that no neighbour took the action
_SMOOTH_PRICE = 0.04  # nats a row. A smooth model that is known to miss something shifts the borders between actions.
_SMOOTH_POWERS = (0.0, 0.25, 0.5, 1.0, 2.0)
_FOREST_POWERS = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
_SLIPS = (0.0, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5)
_DIRECTIONS = 3  # of the smooth model, as further columns for the forest


class BlendedBehaviour(LogisticBehaviour):
    """mu = (1 - slips) softmax(a log smooth + b log forest) + slips / actions, with a, b and slips as fits best."""

    blend: Tensor  # a, b and slips
    floor: Tensor
    slants: Tensor

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__(state_dim, n_actions)
        self.forest = Forest(n_actions)
        self.register_buffer("blend", torch.zeros(0, dtype=torch.float64, device="cpu"))
        store(self, floor=_FLOOR, slants=_DIRECTIONS)

    def _fit(self, states: Tensor, taken: Tensor, surely: Sequence[int]) -> Self:
        super()._fit(states, taken, surely)
        self.blend = self.blend[:0]
        rows = slice(None, None, len(states) // _TESTED_ROWS + 1)
        if _misses_something(states[rows], taken[rows], super().forward(states[rows]).exp()):
            self._fit_forest(states, taken)
        return self

    def fit_probabilities(self, states: Tensor, probabilities: Tensor) -> Self:
        """These have no noise to mislead the blend, so the smooth model pays no price."""
        super()._fit(states, probabilities, ())
        self._fit_forest(states, probabilities, price=0)
        return self

    def sharpen(self, states: Tensor, actions: Tensor, available: Tensor, known: Tensor) -> Self:
        """No forest is added: without the actions' noise, the slightest misfit would call for one."""
        labels = with_known(self.among(states, available), actions, known)
        super()._fit(states, labels, ())
        if len(self.blend):
            self._fit_forest(states, labels)
        return self

    def _fit_forest(self, states: Tensor, taken: Tensor, price: float = _SMOOTH_PRICE) -> None:
        rows = slice(None, None, len(states) // _FOREST_ROWS + 1)
        unseen = self.forest.fit(self._forest_inputs(states[rows]), taken[rows])
        self.blend = _best_blend(super().forward(states[rows]), (unseen + self.floor).log(), taken[rows], price)

    def _forest_inputs(self, states: Tensor) -> Tensor:
        """The smooth model's leading directions let a tree cut at a slant."""
        return torch.cat([states, self._features(states)[:, : min(int(self.slants), self.directions.shape[1])]], 1)

    def forward(self, states: Tensor) -> Tensor:
        smooth = super().forward(states)
        if not len(self.blend):
            return smooth
        a, b, slips = self.blend
        mu = (a * smooth + b * (self.forest(self._forest_inputs(states)) + self.floor).log()).softmax(1)
        return ((1 - slips) * mu + slips / mu.shape[1]).clamp(min=1e-30).log()


def _best_blend(smooth: Tensor, forest: Tensor, taken: Tensor, price: float) -> Tensor:
    """The likeliest a, b and slips on a grid, given the two models' log-probabilities."""
    slips = smooth.new_tensor(_SLIPS)
    rows, actions = taken.nonzero().T
    likelihoods = []
    for a, b in itertools.product(_SMOOTH_POWERS, _FOREST_POWERS):
        chances = (a * smooth + b * forest).softmax(1)[rows, actions, None]
        likelihoods.append(taken[rows, actions] @ ((1 - slips) * chances + slips / smooth.shape[1] + 1e-300).log())
    blends = smooth.new_tensor(list(itertools.product(_SMOOTH_POWERS, _FOREST_POWERS, _SLIPS)))
    return blends[(torch.cat(likelihoods) / len(taken) - price * (blends[:, 0] > 0)).argmax()]


def _misses_something(states: Tensor, taken: Tensor, mu: Tensor) -> bool:
    """Whether a tree can explain where the smooth model is wrong."""
    binned = Binned(states.cpu().numpy())
    for action in mu.mean(0).argsort(descending=True)[: min(_TESTED_ACTIONS, mu.shape[1] - 1)]:
        regression = Regression(taken[:, action] - mu[:, action], torch.ones_like(mu[:, 0]))
        if grow_trees(
            binned, torch.zeros_like(mu[:, 0], dtype=torch.int64), 1, regression, most_by_action=0, most_shared=1
        ):
            return True
    return False
