"""m(s, a): the predicted next state."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ptlearn.data.dose_grid import DoseGrid
from ptlearn.ridge import ridge_solve

_SHRINKAGE = (0.3, 1.0, 3.0, 10.0, 30.0, 100.0, 300.0, 1e3, 1e4, 1e9)  # from a free term to none at all
_RIDGE = 1e-3  # only keeps the shared map solvable, as when an action was never logged
_SWEEPS = 3  # over blocks of terms, which overlap where the dose follows the state
_MOST_CURVED = 12  # columns; a wider state gets no quadratic terms
_WALK_STEPS = 12


class WalkStep(NamedTuple):
    values: Tensor  # (walkers, actions), where the step began
    ahead: Tensor  # (walkers, actions, state_dim), the predictions from there
    states: Tensor  # where it ended


class NextState(nn.Module):
    """A linear map shared by all actions and a shift for each, then shared quadratic terms and slopes for each
    action, both shrunk by as much as leave-one-out error asks.

    It is fitted once, in closed form, and has no parameters to train. A Q that values the predicted next state shares
    what it learns between actions. A learner gives any that a Q holds its own fit, before `prepare`.

    Args:
        state_dim, n_actions: it maps scaled states (batch, state_dim) to (batch, n_actions, state_dim).

    >>> states, actions = torch.linspace(-1, 1, 20)[:, None], torch.arange(20) % 2
    >>> model = NextState(state_dim=1, n_actions=2).fit(states, actions, states + actions[:, None])
    >>> model(torch.tensor([[0.5]])).round(decimals=2).tolist()
    [[[0.5], [1.5]]]
    """

    linear: Tensor  # (state_dim + 1, n_actions, state_dim)
    quadratic: Tensor  # (products, state_dim)

    def __init__(self, state_dim: int, n_actions: int) -> None:
        super().__init__()
        self.register_buffer("linear", torch.zeros(0, n_actions, state_dim, dtype=torch.float64))
        self.register_buffer("quadratic", torch.zeros(0, state_dim, dtype=torch.float64))
        self.is_fitted = False

    def adopt(self, other: "NextState") -> None:
        """Predict as a model that is already fitted does."""
        self.linear, self.quadratic, self.is_fitted = other.linear.clone(), other.quadratic.clone(), True

    def fit(self, states: Tensor, actions: Tensor, next_states: Tensor) -> "NextState":
        _, n_actions, d = self.linear.shape
        states, next_states = states.double(), next_states.double()
        taken = [actions == action for action in range(n_actions)]
        design = torch.cat([states, torch.stack(taken, 1)], 1)
        products = _products(states, d <= _MOST_CURVED)
        regress = ridge_solve(design.T @ design, design.T, _RIDGE)

        def unexplained(y: Tensor) -> Tensor:
            return y - design @ (regress @ y)

        self.quadratic = _shrunk_slopes([unexplained(products)], [unexplained(next_states)])[0]
        rest = next_states - products @ self.quadratic
        common = regress @ rest
        residuals = unexplained(rest)
        centres = torch.stack([states[rows].sum(0) / rows.sum().clamp(min=1) for rows in taken])
        centred = states - centres[actions]
        own = _shrunk_slopes([centred[rows] for rows in taken], [residuals[rows] for rows in taken])
        shifts = common[d:] - torch.einsum("aj,ajk->ak", centres, own)
        self.linear = torch.cat([common[:d, None] + own.transpose(0, 1), shifts[None]])
        self.is_fitted = True
        return self

    def forward(self, states: Tensor) -> Tensor:
        """(batch, n_actions, state_dim)."""
        flat = self.linear.flatten(1).to(states.dtype)
        linear = torch.addmm(flat[-1], states, flat[:-1]).view(states.shape[0], *self.linear.shape[1:])
        return linear + self._curved(states)[:, None]

    def after(self, states: Tensor, actions: Tensor) -> Tensor:
        """(batch, state_dim), for one action in each state."""
        if len(self.quadratic):
            return self(states)[torch.arange(len(states), device=states.device), actions]
        # For a wide state, the other actions would be most of the work.
        linear = self.linear.to(states.dtype)
        reached = linear[-1, actions]
        for action in range(linear.shape[1]):
            rows = (actions == action).nonzero()[:, 0]
            reached.index_add_(0, rows, states[rows] @ linear[:-1, action])
        return reached

    def _curved(self, states: Tensor) -> Tensor:
        return _products(states, len(self.quadratic) > 0) @ self.quadratic.to(states.dtype)


class DoseNextState(NextState):
    """For levels of a dose: linear in the state and the dose, then shrunk terms for the dose's other `shapes`,
    (levels, shapes), and for their products with the state."""

    shapes: Tensor

    def __init__(self, state_dim: int, shapes: Tensor) -> None:
        super().__init__(state_dim, len(shapes))
        self.register_buffer("shapes", shapes, persistent=False)

    def fit(self, states: Tensor, actions: Tensor, next_states: Tensor) -> "DoseNextState":
        d = states.shape[1]
        dose = self.shapes[:, :1]
        bends = torch.cat([self.shapes[:, 1:], dose**3 / 3], 1)
        design = torch.cat([states, torch.ones_like(states[:, :1]), dose[actions]], 1)
        regress = ridge_solve(design.T @ design, design.T, _RIDGE)
        blocks = [bends[actions], states * dose[actions], _products(states, d <= _MOST_CURVED)]
        slopes = [states.new_zeros(block.shape[1], d) for block in blocks]
        rest = next_states
        for k in [*range(len(blocks))] * _SWEEPS:
            rest = rest + blocks[k] @ slopes[k]
            x, y = (each - design @ (regress @ each) for each in (blocks[k], rest))
            slopes[k] = _shrunk_slopes([x], [y])[0]
            rest = rest - blocks[k] @ slopes[k]
        of_bends, of_both, self.quadratic = slopes
        common = regress @ rest
        shifts = common[d] + dose * common[d + 1] + bends @ of_bends
        self.linear = torch.cat([common[:d, None] + dose * of_both[:, None], shifts[None]])
        self.is_fitted = True
        return self

    def after(self, states: Tensor, actions: Tensor) -> Tensor:
        """The slopes are linear in the dose, so the two outermost levels give those of all."""
        dose = self.shapes[:, 0]
        low, high = (states @ self.linear[:-1, level] for level in (0, -1))
        along = ((dose - dose[0]) / (dose[-1] - dose[0]))[actions, None]
        return torch.lerp(low, high, along) + self.linear[-1, actions] + self._curved(states)


def _products(states: Tensor, wanted: bool) -> Tensor:
    d = states.shape[1] if wanted else 0
    first, second = torch.triu_indices(d, d, device=states.device)
    return states[:, first] * states[:, second]


def _shrunk_slopes(inputs: list[Tensor], outputs: list[Tensor]) -> Tensor:
    """Ridge slopes (sets, inputs, outputs). Each output column takes the shrinkage that is best over all sets."""
    shrinkage = inputs[0].new_tensor(_SHRINKAGE)
    errors = shrinkage.new_zeros(len(shrinkage), outputs[0].shape[1])
    solved = []
    for x, y in zip(inputs, outputs, strict=True):
        spectrum, axes = torch.linalg.eigh(x.T @ x)
        rotated = x @ axes
        gains = 1 / (spectrum.relu() + shrinkage[:, None])
        moments = rotated.T @ y
        leverages = gains @ rotated.square().T
        for k, gain in enumerate(gains):
            errors[k] += ((y - rotated @ (gain[:, None] * moments)) / (1 - leverages[k, :, None])).square().sum(0)
        solved.append((axes, gains, moments))
    # Slopes are formed only now: those of every shrinkage and set at once would not fit in memory for a wide state.
    best = errors.argmin(0)[None, None]
    return torch.cat(
        [(axes @ (gains[:, :, None] * moments)).take_along_dim(best, 0) for axes, gains, moments in solved]
    )


def dose_shapes(grid: DoseGrid) -> Tensor:
    """(levels, shapes): the standardised dose, its square and, if there is such a level, a flag for no dose."""
    amounts = np.array(grid.amounts)
    dose = (amounts - amounts.mean()) / amounts.std()
    shapes = [dose, dose**2 - 1] + [np.arange(len(dose)) == 0] * grid.has_none
    return torch.tensor(np.column_stack(shapes), device="cpu")


def greedy_walk(
    model: NextState, q: Callable[[Tensor], Tensor], states: Tensor, noise: Tensor, bounds: tuple[Tensor, Tensor]
) -> Iterator[WalkStep]:
    """Through predicted states, with logged `noise` (at least a row for each walker) and within the `bounds`."""
    walkers = torch.arange(len(states), device=states.device)
    for step in range(_WALK_STEPS):
        values, ahead = q(states), model(states)
        shake = noise.roll(step * len(noise) // _WALK_STEPS, 0)[: len(states)]
        states = (ahead[walkers, values.argmax(1)] + shake).clamp(*bounds)
        yield WalkStep(values, ahead, states)
