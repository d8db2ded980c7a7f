"""Which actions were on offer, as further columns of the state.

What is on offer can say something of the subject, as when nobody is prompted while driving. A Q that did not see it
would credit the forced action with the difference.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ptlearn.data.added import with_columns
from ptlearn.data.trajectories import Trajectories
from ptlearn.regression.scaling import standardised
from ptlearn.ridge import residuals

_EXPLAINED = 1e-9  # the share of a column's variance that is only rounding


def choice_columns(data: Trajectories) -> list[int]:
    """Indices of the actions whose availability the state does not already tell. The last index is "no choice"."""
    if data.available is None:
        return []
    flags = _flags(torch.tensor(data.available, device="cpu")).numpy().astype(float)
    known = np.column_stack([np.ones(len(data)), standardised(data.states)])
    unexplained = residuals(known, flags)
    chosen = []
    for column in reversed(range(flags.shape[1])):
        rest = unexplained[:, column]
        if rest @ rest > _EXPLAINED * len(data):
            chosen.append(column)
            unexplained = unexplained - np.outer(rest, rest @ unexplained) / (rest @ rest)
    return chosen


def append_choices(states: Tensor, available: Tensor | None, n_actions: int, columns: Sequence[int]) -> Tensor:
    """(m, d + len(columns)). With no mask, every action is on offer."""
    if not columns:
        return states
    if available is None:
        available = states.new_ones(states.shape[0], n_actions, dtype=torch.bool)
    return torch.cat([states, _flags(available)[:, list(columns)].to(states.dtype)], 1)


def with_choices(data: Trajectories, columns: Sequence[int]) -> Trajectories:
    """The data as the models see them."""
    if not columns:
        return data
    masks = (torch.tensor(each, device="cpu") for each in (data.available, data.next_available))
    now, after = (_flags(mask)[:, list(columns)].double().numpy() for mask in masks)
    return with_columns(data, now, after)


def _flags(available: Tensor) -> Tensor:
    return torch.cat([available, available.sum(1, True) == 1], 1)
