"""The chance of each action given the state and the action before, for weights that multiply along a stay."""

import numpy as np
import torch

from ptlearn.data.dropout import steps_of
from ptlearn.data.trajectories import Trajectories
from ptlearn.nuisance.blended import BlendedBehaviour

_FEW = 4  # actions or stages, up to which each has a model of its own
_ROWS_PER_COLUMN = 15  # for each action, from which every column is adjusted for, with no proof that it guides the care
_LEAST_CHANCE = 1e-4


def treatment_chances(data: Trajectories, states: np.ndarray) -> np.ndarray:
    """(N, actions), among those available. First decisions are modelled apart, since later ones often just go on."""
    n_actions = len(data.action_labels)
    offered = np.ones((len(data), n_actions), dtype=bool) if data.available is None else data.available
    steps = steps_of(data.subjects)
    before = np.where(steps > 0, np.roll(data.actions, 1), -1)
    strata = steps if steps.max() < _FEW else 1 * (steps > 0)
    if n_actions <= _FEW:
        strata = strata * n_actions + before
    else:
        states = np.hstack([states, before[:, None] == np.arange(n_actions)])
    mu, has_choice = np.ones(offered.shape), offered.sum(1) > 1
    for rows in (has_choice & (strata == each) for each in np.unique(strata[has_choice])):
        mu[rows] = _fitted(states[rows], data.actions[rows], data.subjects[rows], n_actions)
    mu = mu.clip(min=_LEAST_CHANCE) * offered
    return mu / mu.sum(1, keepdims=True)


@torch.no_grad()
def _fitted(states: np.ndarray, actions: np.ndarray, subjects: np.ndarray, n_actions: int) -> np.ndarray:
    """A forest would recall each row's own action, so where one is needed, it is fitted to other subjects."""
    varies = np.ptp(states, axis=0) > 0
    if not varies.any() or not np.ptp(actions):
        return np.bincount(actions, minlength=n_actions) / len(actions)
    states = (states[:, varies] - states[:, varies].mean(0)) / states[:, varies].std(0)
    departures = len(actions) - np.bincount(actions).max()
    surely = range(states.shape[1] * (departures >= _ROWS_PER_COLUMN * states.shape[1] * (n_actions - 1)))
    with torch.device("cpu"):
        x, taken = torch.tensor(states), torch.tensor(actions)
        model = BlendedBehaviour(x.shape[1], n_actions).fit(x, taken, surely)
        mu, odd = model(x), torch.tensor(subjects % 2 == 1)
        if len(model.blend) and odd.any() and not odd.all():
            for half in (odd, ~odd):
                mu[half] = model.fit(x[~half], taken[~half], surely)(x[half])
    return mu.exp().numpy()
