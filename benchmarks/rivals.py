"""Plain alternatives: fitted Q-iteration with boosted or extra trees, and a copy of the logged care."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from lightgbm import LGBMRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestClassifier

from ptlearn import Trajectories
from ptlearn.data.actions import TargetPolicy

_MOST_ITERATIONS = 60


def fitted_q_iteration(regressor: Callable[..., Any], data: Trajectories, gamma: float, seed: int) -> TargetPolicy:
    """Ernst and others (2005). One model takes the state and the action's indicators."""
    taken = np.eye(len(data.action_labels))
    inputs = np.hstack([data.states, taken[data.actions]])

    def values(model: Any, states: np.ndarray) -> np.ndarray:
        pairs = np.hstack([np.repeat(states, len(taken), 0), np.tile(taken, (len(states), 1))])
        return model.predict(pairs).reshape(len(states), -1)

    targets = data.rewards
    for _ in range(min(_MOST_ITERATIONS, round(1.5 / (1 - gamma)))):
        model = regressor(random_state=seed).fit(inputs, targets)
        targets = data.rewards + gamma * ~data.terminals * values(model, data.next_states).max(1)
    return lambda states: taken[values(model, states).argmax(1)]


def copy_of_the_care(data: Trajectories, gamma: float, seed: int) -> TargetPolicy:
    """The most likely action of a forest."""
    forest = RandomForestClassifier(60, min_samples_leaf=2, random_state=seed).fit(data.states, data.actions)
    return lambda states: np.eye(len(data.action_labels))[forest.predict(states)]


RIVALS: dict[str, Callable[[Trajectories, float, int], TargetPolicy]] = {
    "boosted": partial(fitted_q_iteration, partial(LGBMRegressor, n_jobs=1, verbose=-1)),
    "extra trees": partial(fitted_q_iteration, partial(ExtraTreesRegressor, 25, min_samples_leaf=5)),
    "copy": copy_of_the_care,
}
