"""A subject's past and last step, however a user gives them, as checked arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from ptlearn.errors import DataError, counted, suggest
from ptlearn.frames.labels import keys_of
from ptlearn.history.memory.recall import Memory


class Recalled(NamedTuple):
    """A memory's columns, already worked out. It serves wherever a past does."""

    columns: np.ndarray


def recalled_columns(memory: Memory, past: Any, states: np.ndarray) -> np.ndarray:
    if isinstance(past, Recalled):
        return past.columns
    return memory.read(checked_past(memory, past, len(states)), states)


def checked_past(memory: Memory, past: Any, rows: int) -> np.ndarray:
    if past is None and len(memory):
        raise DataError(
            "This policy has memory, so it needs past=. Start from policy.first_past(n), and after each step call "
            "policy.remember(past, states, actions, rewards)."
        )
    slots = np.zeros((rows, 0)) if past is None else np.atleast_2d(as_numbers(past, "past"))
    if slots.shape != (rows, memory.n_slots) or not np.isfinite(slots).all():
        raise DataError(
            f"past must be finite numbers of shape {(rows, memory.n_slots)}, a row for each state, as this policy's "
            f"first_past and remember give them; it has shape {slots.shape}."
        )
    return slots


def as_numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(_plain(values), dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be numbers: {error}.") from None


def one_for_each(values: np.ndarray, rows: int, name: str) -> np.ndarray:
    if values.size != rows:
        raise DataError(
            f"{name} must have one entry for each of the {counted(rows, 'state')}, not shape {values.shape}."
        )
    return values.reshape(rows)


def action_indices(actions: Any, labels: Sequence[Any], rows: int) -> np.ndarray:
    """Each label's index, or -1 for None and NaN."""
    given = one_for_each(np.asarray(_plain(actions), dtype=object), rows, "actions")
    codes, distinct = pd.factorize(given)
    places = [labels.index(each) if each in labels else _respelt(each, labels) for each in distinct]
    return np.array([*places, -1])[codes]


def _respelt(label: Any, labels: Sequence[Any]) -> int:
    (key,), known = keys_of([label]), keys_of(labels)
    if key not in known:
        raise DataError(f"actions are given as labels, and {label!r} is none. {suggest(label, labels)}")
    return known.index(key)


def _plain(values: Any) -> Any:
    return values.detach().cpu().numpy() if isinstance(values, Tensor) else values
