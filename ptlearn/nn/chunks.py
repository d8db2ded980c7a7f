"""Working through many states a chunk at a time, which bounds memory."""

from collections.abc import Callable

import torch
from torch import Tensor

_CHUNK_ENTRIES = 2**15  # state-action pairs at a time, which bounds memory
_MOST_ROWS = 4096  # with few actions, the features of a state are what fills the cache


def chunk_rows(n_actions: int) -> int:
    return min(_MOST_ROWS, _CHUNK_ENTRIES // n_actions)


def is_symbolic(batch: Tensor) -> bool:
    """Whether an export is tracing it. It then has no values to check, and `len` would fix its number of rows."""
    return isinstance(batch.shape[0], torch.SymInt)


def in_chunks(function: Callable[[Tensor], Tensor], states: Tensor, n_actions: int) -> Tensor:
    if is_symbolic(states):
        return function(states)
    return torch.cat([function(chunk) for chunk in states.split(chunk_rows(n_actions))])
