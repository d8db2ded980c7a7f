"""Where a policy would take its subjects, by the model of the next state.

A large log can spend most of its rows where no good policy goes, and a fit to all of them alike is then worst where
it matters. These guesses only place features and weigh rows. No target ever comes from them.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ptlearn.data.batch import spread_rows
from ptlearn.nn.next_state import NextState, greedy_walk
from ptlearn.nuisance.density import Density

_WALKERS = 200
_SETTLING = 4  # steps that still show where the walkers began
_EMPHASIS = 0.8  # the share of the weight that follows the visits; the rest keeps every row in the fit
_MOST_RATIO = 10  # so that a handful of rows cannot decide the fit
_DENSITY_ROWS = 3000
_LEAST_DENSITY = 1e-4


def visit(
    q: Callable[[Tensor], Tensor], next_state: NextState, logged: Tensor, actions: Tensor, next_states: Tensor
) -> Tensor:
    """The predicted next states of the best two actions, along greedy walks that reuse the logged noise."""
    some = spread_rows(len(logged), _WALKERS).tolist()
    states = logged[some]
    noise = next_states[some] - next_state.after(states, actions[some])
    walkers = torch.arange(len(states), device=states.device)
    visited = []
    for number, step in enumerate(greedy_walk(next_state, q, states, noise, logged.aminmax(dim=0))):
        best = step.values.topk(min(2, step.values.shape[1])).indices
        visited.append(step.ahead[walkers, best[:, number % best.shape[1]]])
    return torch.cat(visited[_SETTLING:])


def emphasis(reached: Tensor, visited: Tensor) -> Tensor:
    """A weight for each logged next state: higher where the policy goes more often than the log did."""

    def share_near(points: Tensor) -> Tensor:
        density = Density(points.shape[1]).fit(points)
        return torch.cat([density(part) for part in reached.split(2**14)]) / len(points)

    ratio = share_near(visited) / (share_near(reached[:: len(reached) // _DENSITY_ROWS + 1]) + _LEAST_DENSITY)
    return 1 - _EMPHASIS + _EMPHASIS * (ratio / ratio.mean()).clamp(max=_MOST_RATIO)
