"""Columns that the models append to the user's state. Users never pass or see them."""

from dataclasses import replace

import numpy as np

from ptlearn.data.trajectories import Trajectories

RECALLED = "recalled"  # the kind of column that a memory fills


def with_columns(data: Trajectories, now: np.ndarray, after: np.ndarray, kind: str = "added") -> Trajectories:
    """`now` joins the states and `after` the next states. Both are (N, k)."""
    kinds = (kind,) * now.shape[1]
    return replace(
        data,
        states=np.hstack([data.states, now]),
        next_states=np.hstack([data.next_states, after]),
        state_names=[*data.state_names, *kinds],
        added=data.added + kinds,
        after_hole=~data.follows,
    )


def without_added(data: Trajectories) -> Trajectories:
    own = slice(len(data.state_names) - len(data.added))
    states, next_states = data.states[:, own], data.next_states[:, own]
    return replace(data, states=states, next_states=next_states, state_names=data.state_names[own], added=())


def recalled_columns(data: Trajectories) -> list[int]:
    first = len(data.state_names) - len(data.added)
    return [j for j, kind in enumerate(data.added, first) if kind == RECALLED]
