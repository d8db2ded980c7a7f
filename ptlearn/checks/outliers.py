"""Outliers in data that came as arrays. A table's reader names its own, by their rows."""

from functools import partial

import numpy as np

from ptlearn.data.outliers import column_warnings, doses_given, kinds_of_reward
from ptlearn.data.trajectories import Trajectories
from ptlearn.errors import Notice


def outlier_warnings(data: Trajectories) -> list[Notice]:
    """Subjects are named by their places, so `data` must be in the user's order."""
    if data.conventions.reward is not None or data.conventions.glucose_interval is not None:
        return []
    subjects = data.subjects
    steps = np.arange(len(data)) - np.searchsorted(subjects, subjects)
    place = partial(_place, subjects, steps)
    rewards = -data.rewards if data.minimise else data.rewards
    doses = doses_given(data.amounts, data.actions, data.action_labels)
    found = column_warnings("The reward", rewards, subjects, kinds_of_reward(rewards, subjects, data.terminals), place)
    found += column_warnings("The dose", doses, subjects, np.zeros_like(subjects), place)

    # The state that closes a stretch is on no row of its own. After an ending it may be a mere filler.
    closing = np.flatnonzero(~np.append(data.follows[1:], False) & ~data.terminals)
    subjects = np.insert(subjects, closing + 1, subjects[closing])
    place = partial(_place, subjects, np.insert(steps, closing + 1, steps[closing] + 1))
    for j, name in enumerate(data.state_names):
        values = np.insert(data.states[:, j], closing + 1, data.next_states[closing, j])
        found += column_warnings(f"The state {name!r}", values, subjects, np.zeros_like(subjects), place)
    return found


def _place(subjects: np.ndarray, steps: np.ndarray, row: int) -> str:
    return f"subject {subjects[row]}, step {steps[row]} (from 0)"
