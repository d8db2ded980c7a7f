"""Checking arrays that are given subject by subject, and joining them into one row a step.

`lengths[i]` is the number of steps of subject i, and N is their sum.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ptlearn.data.account import Account
from ptlearn.data.dose_grid import dose_levels
from ptlearn.data.foreign import as_pandas, as_typed, typed_frame
from ptlearn.data.spelling import respelt, spelling_key
from ptlearn.errors import DataError, Notice, counted


def state_paths(states: Any, names: Sequence[str] | None) -> tuple[list[np.ndarray], list[str]]:
    """One (steps + 1, d) array for each subject, and the d names: those given, or DataFrames' columns, or s1, ..."""
    if isinstance(states, list | tuple):
        states = list(map(as_pandas, states))
        if states and all(isinstance(each, pd.DataFrame) for each in states):
            states = _aligned(states, names)
            names = list(states[0]) if names is None else names
    paths = [path[:, None] if path.ndim == 1 else path for path in _each(states, "states", float)]
    if not paths or any(p.ndim != 2 or 0 in p.shape or p.shape[1] != paths[0].shape[1] for p in paths):
        raise DataError("states must hold one (steps + 1, variables) array for each subject, equally wide.")
    if names is None:
        names = [f"s{j + 1}" for j in range(paths[0].shape[1])]
    return paths, [str(name) for name in names]


def per_step(values: Any, name: str, dtype: type | None, lengths: np.ndarray) -> np.ndarray:
    """The subjects' values end to end, (N,). `name` is the argument to blame in an error."""
    arrays = _each(values, name, dtype)
    if len(arrays) != len(lengths):
        raise DataError(f"states has {counted(len(lengths), 'subject')}, but {name} has {len(arrays)}.")
    for subject, (array, length) in enumerate(zip(arrays, lengths, strict=True)):
        if array.shape != (length,):
            raise DataError(
                f"Subject {subject} has {length + 1} states, so its {name} need shape ({length},), not {array.shape}."
            )
    return np.concatenate([array for array in arrays if len(array)] or arrays)


def encode_actions(actions: np.ndarray, labels: Sequence[Any] | None, account: Account) -> tuple[np.ndarray, list[Any]]:
    """Each action's index into the labels, (N,), and the labels: those given, or the sorted distinct actions."""
    bad_number = actions.dtype.kind == "f" and not np.isfinite(actions).all()
    bad_word = actions.dtype.kind == "U" and "nan" in actions  # among words, NumPy has turned a NaN into "nan"
    if bad_number or bad_word:
        raise DataError("An action is NaN or infinite.")
    try:
        distinct, codes = np.unique(actions, return_inverse=True)
    except TypeError:
        raise DataError("Actions must be all numbers or all words, with none missing.") from None
    seen = _as_labels(distinct)
    known = None if labels is None else _given_labels(labels, distinct.dtype)
    if all(isinstance(label, str) for label in seen):
        spelt, merged = np.unique(respelt(seen, np.bincount(codes), known, account), return_inverse=True)
        seen, codes = spelt.tolist(), merged[codes]
    if known is None:
        return codes, seen
    unknown = [label for label in seen if label not in known]
    if unknown:
        raise DataError(f"The action {unknown[0]!r} is not among action_labels {known}.")
    return np.array([known.index(label) for label in seen], dtype=np.int64)[codes], known


def _given_labels(labels: Sequence[Any], logged: np.dtype) -> list[Any]:
    given = np.asarray(labels)
    if given.dtype.kind == logged.kind == "f":
        given = given.astype(logged)  # so that 0.1 matches float32's 0.1
    known = _as_labels(given)
    if len(set(known)) < len(known):
        raise DataError(f"action_labels must differ from each other, not {known}.")
    return known


def encode_doses(doses: np.ndarray, cuts: list[float]) -> tuple[np.ndarray, list[Any]]:
    """As `encode_actions`, with the levels as labels."""
    if not np.isfinite(doses).all():
        raise DataError("A dose is NaN or infinite.")
    return dose_levels(doses, cuts), list(range(len(cuts) + 1))


def terminal_flags(terminals: Any, lengths: np.ndarray) -> np.ndarray:
    """Booleans (N,), from None, a flag for each subject's last step, or a flag for every step."""
    flags = np.zeros(lengths.sum())
    if terminals is not None:
        given = _each(terminals, "terminals", float)
        if len(given) == len(lengths) and all(each.ndim == 0 for each in given):
            flags[np.cumsum(lengths)[lengths > 0] - 1] = np.array(given)[lengths > 0]
        else:
            flags = per_step(given, "terminals", float, lengths)
    return as_flags(flags, "terminals")


def number_subjects(lengths: np.ndarray, account: Account) -> np.ndarray:
    """Each step's subject, (N,). Subjects with no step get no number."""
    account.drop("subjects with no transition", (lengths == 0).sum())
    return np.repeat(np.cumsum(lengths > 0) - 1, lengths)


def warn_of_padding(terminals: np.ndarray, subjects: np.ndarray, account: Account) -> None:
    count = (terminals[:-1] & (np.diff(subjects) == 0)).sum()
    if count:
        message = (
            f"{counted(count, 'terminal step is', 'terminal steps are')} followed by more steps, read as a new "
            "episode. Cut off any padding."
        )
        account.warnings.append(Notice("rows_after_terminal", message))


def availability(
    available: Any, labels: Sequence[Any], lengths: np.ndarray, terminals: np.ndarray
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The masks of the states and of the next states, each (N, actions), from one (steps + 1, actions) a subject."""
    if available is None:
        return None, None
    if isinstance(available, list | tuple):
        available = [by_label(each, labels) for each in available]
    masks = _each(available, "available", float)
    if len(masks) != len(lengths):
        raise DataError(f"states has {counted(len(lengths), 'subject')}, but available has {len(masks)}.")
    for subject, (mask, length) in enumerate(zip(masks, lengths.tolist(), strict=True)):
        if mask.shape != (length + 1, len(labels)):
            raise DataError(
                f"Subject {subject} needs `available` of shape {length + 1, len(labels)}, not {mask.shape}: a row for "
                f"each state, and a column for each of {list(labels)}. List any other action in `action_labels`."
            )
    now = as_flags(np.concatenate([mask[:-1] for mask in masks]), "available")
    after = as_flags(np.concatenate([mask[1:] for mask in masks]), "available")
    after[terminals & ~after.any(1)] = True  # nothing is chosen after the end, so an empty row there is no fault
    return now, after


def by_label(mask: Any, labels: Sequence[Any]) -> Any:
    """A frame's columns in the order of the labels. pandas' own numbering, 0, 1, ..., only gives positions."""
    frame = as_pandas(mask)
    if not isinstance(frame, pd.DataFrame) or isinstance(frame.columns, pd.RangeIndex):
        return frame
    names, wanted = ([str(each).removesuffix(".0") for each in side] for side in (frame.columns, labels))
    spelt = {spelling_key(label): label for label in wanted}
    names = [name if name in wanted else spelt.get(spelling_key(name), name) for name in names]
    if sorted(names) != sorted(wanted):
        raise DataError(f"`available` must name each of {list(labels)} once, not {names}. See `action_labels`.")
    return frame.iloc[:, [names.index(name) for name in wanted]]


def as_flags(values: np.ndarray, name: str) -> np.ndarray:
    if not np.isin(values, (0, 1)).all():
        raise DataError(f"{name} must be true or false.")
    return values.astype(bool)


def as_array(values: Any, name: str, dtype: type | None) -> np.ndarray:
    """From a list, an array, a tensor or a frame."""
    return _each([values], name, dtype)[0]


def _as_labels(values: np.ndarray) -> list[Any]:
    return (as_typed(values) if values.dtype.kind == "f" else values).tolist()


def _aligned(frames: Sequence[pd.DataFrame], names: Sequence[str] | None) -> list[pd.DataFrame]:
    """Names that the frames have pick those columns. Other names only rename."""
    columns = list(frames[0])
    for subject, frame in enumerate(frames):
        if set(frame) != set(columns):
            raise DataError(f"Subject {subject} has the columns {list(frame)}, but subject 0 has {columns}.")
    chosen = list(names) if names is not None and set(names) <= set(columns) else columns
    return [typed_frame(frame[chosen]) for frame in frames]


def _each(values: Any, name: str, dtype: type | None) -> list[np.ndarray]:
    values = as_pandas(values)
    try:
        subjects = values.to_numpy() if isinstance(values, pd.DataFrame) else values  # a frame iterates by column
        parts = [each.detach().cpu() if hasattr(each, "detach") else as_pandas(each) for each in subjects]
        arrays = [np.asarray(each, dtype) for each in parts]
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must hold one array for each subject: {error}.") from None
    if any(map(np.ma.is_masked, parts)):
        raise DataError(f"{name} has masked entries. Pass ragged lists without them.")
    return arrays
